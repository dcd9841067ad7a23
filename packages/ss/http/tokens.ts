import { Buffer } from "node:buffer";
import { messageOf } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import type { AuthScheme, Policy, StreamType } from "../policy/model.ts";
import type { Runtime } from "../runtime.ts";
import { StreamSet } from "../stream_set.ts";

/** The stream type that libwebsockets fetches tokens with, where a policy names no scheme. */
const DEFAULT_SOURCE = "api_amazon_com_auth";
/** Milliseconds for fetching a token with its retries, where its type has no `timeout_ms`. */
const FETCH_TIMEOUT = 30_000;
const MAX_REPLY = 1024 * 1024;
/** A token is replaced a tenth of its life early, and at most this many milliseconds. */
const MAX_MARGIN = 60_000;

/** The scheme whose token a stream type sends, if it sends one. */
export function tokenScheme(policy: Policy, type: StreamType): AuthScheme | undefined {
  const { authScheme } = type;
  if (authScheme) return authScheme.type === "sigv4" ? undefined : authScheme;
  if (type.http_auth_header === undefined) return undefined;
  const streamtype = DEFAULT_SOURCE in policy.streams ? DEFAULT_SOURCE : undefined;
  return policy.auth.lwa ?? { name: "lwa", blob: 0, streamtype };
}

/** Keeps the tokens in the blob store fresh. However many streams want one, it is fetched once. */
export class Tokens {
  readonly #runtime: Runtime;
  readonly #streams: StreamSet;
  /** For each slot, the token that was last fetched and when it is to be replaced. */
  readonly #fetched = new Map<number, { token: string; until: number }>();
  readonly #fetching = new Map<number, Promise<void>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#streams = new StreamSet(runtime.context, runtime.open);
  }

  /** Whether a new token can be fetched. A type cannot wait for one that it is needed to fetch. */
  renewable(type: StreamType, scheme: AuthScheme): boolean {
    const { policy } = this.#runtime;
    const seen = new Set([type.name]);
    for (let name = scheme.streamtype; name !== undefined && name in policy.streams;) {
      if (seen.has(name)) return false;
      seen.add(name);
      name = tokenScheme(policy, policy.streams[name])?.streamtype;
    }
    return scheme.streamtype !== undefined;
  }

  /** The token as `type` sends it. `refused` is one that the server has just turned down. */
  async get(type: StreamType, scheme: AuthScheme, refused?: string): Promise<string> {
    const { blobs, context } = this.#runtime;
    const slot = scheme.blob;
    const read = (): string | undefined =>
      type.auth_hexify
        ? Buffer.from(blobs.get("auth", slot) ?? []).toString("hex")
        : blobs.text("auth", slot);
    const held = read();
    const fetched = this.#fetched.get(slot);
    const expired = fetched && fetched.token === blobs.text("auth", slot) &&
      context.now() >= fetched.until;
    if ((!held || held === refused || expired) && this.renewable(type, scheme)) {
      if (!this.#fetching.has(slot)) {
        this.#fetching.set(slot, this.#fetch(scheme).finally(() => this.#fetching.delete(slot)));
      }
      await this.#fetching.get(slot);
    }
    const token = read();
    if (token) return token;
    const message = `"${type.name}" needs a token, and slot ${slot} of the blob "auth" is empty.`;
    throw new StreamError("missing_blob", message);
  }

  close(): Promise<void> {
    // A fetch that has yet to be sent is no loss, as nobody is left to want its token.
    return this.#streams.close({ timeout: 0 }).catch(() => {});
  }

  async #fetch({ streamtype, blob: slot }: AuthScheme): Promise<void> {
    const { blobs, context } = this.#runtime;
    const source = this.#runtime.type(streamtype!);
    // libwebsockets keeps the request for slot 0 in slot 1.
    const body = blobs.text("auth_request", slot) ??
      (slot === 0 ? blobs.text("auth", 1) : undefined);
    const asked = context.now();
    let answer: { access_token?: unknown; expires_in?: unknown } | null;
    try {
      const reply = await this.#streams.request(source.name, {
        body: (source.http_method ?? "GET") === "GET" ? undefined : body,
        timeout: source.timeout_ms || FETCH_TIMEOUT,
        maxMessageSize: MAX_REPLY,
      });
      answer = reply.json() as typeof answer;
    } catch (cause) {
      // A parser's message would quote the answer, which may be a secret.
      const why = cause instanceof SyntaxError
        ? "Its answer is not JSON."
        : cause instanceof StreamError && cause.code === "too_large"
        ? `Its answer is over ${MAX_REPLY} bytes.`
        : messageOf(cause);
      throw new StreamError("auth_failed", `"${source.name}" gave no token. ${why}`, { cause });
    }
    const token = answer?.access_token;
    if (typeof token !== "string" || !/^[ -~]+$/.test(token)) {
      throw new StreamError("auth_failed", `The answer of "${source.name}" has no "access_token".`);
    }
    const life = Number(answer!.expires_in) * 1000 || Infinity;
    this.#fetched.set(slot, { token, until: asked + life - Math.min(life / 10, MAX_MARGIN) });
    blobs.set("auth", token, slot);
  }
}
