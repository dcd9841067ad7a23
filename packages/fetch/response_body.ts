import type { IncomingBody } from "@netrole/http/internal";
import { decode, type Pull } from "./decode.ts";
import { FetchError } from "./errors.ts";
import type { PooledConnection } from "./pooled_connection.ts";

/** How a response's body reaches its reader. */
export interface Delivery {
  readonly connection: PooledConnection;
  readonly codings: readonly string[];
  readonly maxSize: number;
  readonly signal: AbortSignal;
  /** The body has been read, has failed, or is not wanted. */
  finished(): void;
}

/** Frees the connection of a body that was dropped unread, as after a look at the status alone. */
const dropped = new FinalizationRegistry<() => void>((finish) => finish());

/** The body as a stream, which takes nothing until it is read. */
export function bodyStream(body: IncomingBody, delivery: Delivery): ReadableStream<Uint8Array> {
  const { connection, codings, maxSize, signal } = delivery;
  const stop = new AbortController();
  const raw: Pull = () => connection.hold(body.next());
  const pull = decode(raw, codings, stop.signal);
  let size = 0;
  const finish = (): void => {
    dropped.unregister(stop);
    body.cancel();
    stop.abort();
    delivery.finished();
  };
  const stream = new ReadableStream({
    async pull(controller): Promise<void> {
      try {
        signal.throwIfAborted();
        const chunk = await pull();
        if (stop.signal.aborted) return;
        if ((size += chunk?.length ?? 0) > maxSize) {
          const message =
            `The response is over ${maxSize} bytes. "maxResponseSize" sets the limit.`;
          throw new FetchError("too_large", message);
        }
        if (chunk) return controller.enqueue(chunk);
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      finish();
    },
    cancel: finish,
  }, { highWaterMark: 0 });
  dropped.register(stream, finish, stop);
  return stream;
}
