import type { Binary } from "@netrole/core";
import { EMPTY } from "@netrole/core/internal";
import { END, START } from "./backend.ts";
import { destroyed, failureOf, interrupted } from "./failure.ts";
import type { Receiver } from "./receiver.ts";
import type { Stream } from "./stream.ts";
import type { Watchers } from "./watchers.ts";

/** The bytes of a stream's payloads. */
export function readableOf(
  stream: Pick<Stream, "type" | "destroy">,
  receiver: Receiver,
): ReadableStream<Uint8Array> {
  let cancelled = false;
  let inMessage = false;
  return new ReadableStream({
    async pull(controller): Promise<void> {
      for (let next; (next = await receiver.next());) {
        // Bytes have no way to say that a retry starts the message again.
        if (inMessage && next.flags & START) throw interrupted(stream.type);
        if (next.flags & (START | END)) inMessage = !(next.flags & END);
        if (next.bytes.length > 0 && !cancelled) return controller.enqueue(next.bytes);
      }
      if (!cancelled) controller.close();
    },
    cancel(): void {
      cancelled = true;
      stream.destroy();
    },
  }, { highWaterMark: 0 });
}

/** A way to send one message of any size. */
export function writableOf(
  stream: Pick<Stream, "type" | "send" | "ready"> & { fail(error: Error): void },
  watchers: Watchers,
): WritableStream<string | Binary> {
  const put = (data: string | Binary, end: boolean): Promise<void> => {
    if (stream.send(data, { end }) === "refused") throw destroyed(stream.type);
    return stream.ready;
  };
  return new WritableStream({
    start(controller): void {
      watchers.add((state, detail) => {
        if (state === "ALL_RETRIES_FAILED") controller.error(failureOf(stream.type, state, detail));
      });
    },
    write: (data) => put(data, false),
    close: () => put(EMPTY, true),
    abort: (reason) => stream.fail(reason),
  });
}
