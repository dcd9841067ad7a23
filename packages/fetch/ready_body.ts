import type { Context } from "@netrole/core";
import { ByteBuffer } from "@netrole/core/internal";
import { chunkBytes } from "@netrole/http/internal";

/** A body that goes on past this many bytes, or chunks, is left a stream. */
const MAX_SIZE = 4 * 1024 * 1024, MAX_CHUNKS = 4096;

/**
 * The bytes of a stream that ends within the turn, or else a stream like it. A `Request` shows its
 * body only as a stream, and this is how one that was in memory can be told, and so be sent again.
 */
export async function readyBody(
  stream: ReadableStream<Uint8Array>,
  context: Context,
): Promise<Uint8Array | ReadableStream<Uint8Array>> {
  const reader = stream.getReader();
  const held = new ByteBuffer();
  let reading = reader.read();
  // The turn is asked for from a microtask, so that it ends after the stream's own have run.
  const turnOver = Promise.resolve().then(() => {
    return new Promise<undefined>((resolve) => context.defer(() => resolve(undefined)));
  });
  try {
    for (let chunks = 0, next; (next = await Promise.race([reading, turnOver])); chunks++) {
      if (next.done) return held.view();
      if (held.length > MAX_SIZE || chunks >= MAX_CHUNKS) break;
      held.append(chunkBytes(next.value));
      reading = reader.read();
    }
  } catch (error) {
    reader.cancel(error).catch(() => {});
    throw error;
  }
  return resumed(held.view(), reader, reading);
}

/** `start`, then the outcome of the read that is under way, then the rest. */
function resumed(
  start: Uint8Array,
  reader: ReadableStreamDefaultReader<Uint8Array>,
  reading: Promise<ReadableStreamReadResult<Uint8Array>> | undefined,
): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await (reading ?? reader.read());
      reading = undefined;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    start: (controller) => start.length > 0 ? controller.enqueue(start) : undefined,
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
}
