import { type Binary, Sul } from "@netrole/core";
import { checkOptions, copyBytes, decodeUtf8, EMPTY, is, type Rules } from "@netrole/core/internal";
import { END, START } from "./backend.ts";
import { StreamError } from "./errors.ts";
import { failureOf } from "./failure.ts";
import type { FrontStream } from "./front_stream.ts";
import { Assembly } from "./incoming.ts";
import type { StreamOptions } from "./stream.ts";
import type { Reply, RequestOptions } from "./streams.ts";

const RULES: Rules<RequestOptions> = {
  metadata: is.object,
  body: is.either(is.string, is.object),
  signal: is.object,
  timeout: is.duration,
  maxMessageSize: is.count,
};

/** Runs one exchange on a stream of its own, which `create` makes. */
export async function request<Name extends string>(
  create: (options: StreamOptions<Name, undefined>) => FrontStream<Name, undefined>,
  options: RequestOptions<Name>,
): Promise<Reply<Name>> {
  checkOptions("request", options, RULES);
  const { metadata, body, signal, timeout, maxMessageSize = 16 * 1024 * 1024 } = options;
  const assembly = new Assembly(maxMessageSize);
  let duplex = false;
  let reply: Reply<Name> | undefined;
  let lastError: Error | undefined;

  const succeed = (): void => {
    const bytes = copyBytes(assembly.add(EMPTY, END) ?? EMPTY);
    const text = (): string => decodeUtf8(bytes, 0, bytes.length).replace(/^\uFEFF/, "");
    const metadata = Object.fromEntries(stream.allMetadata) as Reply<Name>["metadata"];
    reply = { bytes, metadata, text, json: () => JSON.parse(text()) };
    stream.destroy();
  };
  const expire = (): void => {
    const limit = timeout === undefined ? `the policy's "timeout_ms"` : `${timeout} ms`;
    const why = lastError ? ` ${lastError.message}` : "";
    const message = `"${stream.type}" had no answer within ${limit}.${why}`;
    stream.fail(new StreamError("timeout", message, { cause: lastError }));
  };

  const stream = create({
    metadata,
    signal,
    borrow: true,
    data(_, bytes, { end }): void {
      try {
        assembly.add(bytes, 0);
      } catch (error) {
        return stream.fail(error as Error);
      }
      if (duplex && end) succeed();
    },
    state(_, state, detail): void {
      lastError = detail.error ?? lastError;
      if (state === "CONNECTED") {
        duplex = detail.duplex ?? false;
        assembly.add(EMPTY, START);
        if (detail.expectsMessage && body === undefined) stream.send(EMPTY);
      } else if (state === "QOS_ACK_REMOTE") {
        if (!duplex) succeed();
      } else if (state === "QOS_NACK_REMOTE" || state === "ALL_RETRIES_FAILED") {
        stream.fail(failureOf(stream.type, state, detail));
      } else if (state === "TIMEOUT") expire();
      else if (state === "DISCONNECTED" && (!detail.retrying || (duplex && body !== undefined))) {
        const message = `"${stream.type}" lost its connection before the answer came.`;
        stream.fail(new StreamError("interrupted", message, { cause: detail.error }));
      }
    },
  });

  const sul = new Sul(stream.context.scheduler, expire);
  try {
    if (timeout === undefined) stream.startTimeout();
    else sul.schedule(timeout * 1000);
    if (body === undefined) stream.connect();
    else if (body instanceof URLSearchParams) stream.send(body.toString());
    else for (const part of Array.isArray(body) ? body : [body]) stream.send(part as Binary);
    const error = await stream.closed;
    if (reply) return reply;
    throw error ?? new StreamError("destroyed", `"${stream.type}" was closed before the answer.`);
  } finally {
    sul.cancel();
    stream.destroy();
  }
}
