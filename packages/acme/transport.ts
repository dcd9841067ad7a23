import type { Client } from "acme-client";
import type { Context } from "@netrole/core";
import { concatBytes } from "@netrole/core/internal";
import { connect } from "@netrole/h1";
import { AcmeError } from "./errors.ts";
import type { AcmeOptions } from "./options.ts";

const MAX_RESPONSE_SIZE = 1024 * 1024;
const MAX_RETRY_AFTER = 7 * 86_400_000;
const BAD_NONCE = "urn:ietf:params:acme:error:badNonce";

/** What acme-client reads of a response. */
interface Reply {
  status: number;
  headers: Record<string, string>;
  data: unknown;
}

/** RFC 8555 §6.7. */
export interface Problem {
  type?: string;
  detail?: string;
}

/** The authority's own words for a problem. */
export function describeProblem(problem: Problem | undefined): string {
  const { type, detail = "It gave no reason." } = problem ?? {};
  return `${detail}${type ? ` (${type})` : ""}`.slice(0, 1000);
}

/**
 * Carries one client's requests. acme-client's own HTTP client is shared by the whole process,
 * retries on timers of its own and cannot be aborted, so it could give no certificate its own
 * `ca`, clock or deadline.
 */
export class Transport {
  /** Milliseconds that the last response asked to wait for, if it did. */
  retryAfter: number | undefined;
  readonly #context: Context;
  readonly #ca: AcmeOptions["ca"];
  readonly #signal: AbortSignal;

  constructor(context: Context, ca: AcmeOptions["ca"], signal: AbortSignal) {
    this.#context = context;
    this.#ca = ca;
    this.#signal = signal;
  }

  /** `http.request` is not in acme-client's types, which is why its version is pinned. */
  carry(client: Client): void {
    const { http } = client as unknown as { http: { request: unknown } };
    http.request = (url: string, method: string, options?: { data?: unknown }): Promise<Reply> =>
      this.#request(url, method.toUpperCase(), options?.data);
  }

  async #request(url: string, method: string, payload: unknown): Promise<Reply> {
    if (URL.parse(url)?.protocol !== "https:") {
      throw new AcmeError("bad_response", "The authority gave a URL that is not https://.");
    }
    const signal = this.#signal;
    const connection = await connect(url, {
      context: this.#context,
      tls: { ca: this.#ca },
      signal,
    });
    try {
      const response = await connection.fetch(url, {
        method,
        headers: { "content-type": "application/jose+json", "user-agent": "netrole-acme" },
        body: payload === undefined ? undefined : JSON.stringify(payload),
        signal,
      });
      const { status, headers } = response;
      const text = await readText(response);
      const data = text && headers.get("content-type")?.includes("json") ? JSON.parse(text) : text;
      this.retryAfter = this.#parseRetryAfter(headers.get("retry-after"));
      // acme-client repeats a request whose nonce was refused.
      if (status >= 300 && data?.type !== BAD_NONCE) {
        const message = `${url} answered ${status}. ${describeProblem(data)}`;
        throw Object.assign(new AcmeError("refused", message), { retryAfter: this.retryAfter });
      }
      return { status, headers: Object.fromEntries(headers), data };
    } finally {
      await connection.close({ timeout: 1000, signal });
    }
  }

  #parseRetryAfter(value: string | null): number | undefined {
    if (value === null) return undefined;
    const wait = /^\d+$/.test(value)
      ? Number(value) * 1000
      : Date.parse(value) - this.#context.date();
    return wait > 0 ? Math.min(wait, MAX_RETRY_AFTER) : undefined;
  }
}

async function readText({ body }: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > MAX_RESPONSE_SIZE) {
      throw new AcmeError("bad_response", "The authority sent a response of more than 1 MiB.");
    }
    chunks.push(chunk);
  }
  return new TextDecoder().decode(concatBytes(chunks));
}
