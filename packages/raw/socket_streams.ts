import { type Binary, ConnectionError } from "@netrole/core";
import { onAbort } from "@netrole/core/internal";
import type { Socket } from "./socket.ts";

/** A socket's messages as a stream that reads only when it is read. */
export function readableOf<Message>(socket: Socket<Message>): ReadableStream<Message> {
  const messages = socket[Symbol.asyncIterator]();
  return new ReadableStream<Message>({
    async pull(controller): Promise<void> {
      const { done, value } = await messages.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void socket.close(),
  }, { highWaterMark: 0 });
}

/** A stream into a socket, whose writes wait while that is congested. */
export function writableOf(socket: Socket<unknown>): WritableStream<string | Binary> {
  return new WritableStream<string | Binary>({
    // `abort` itself would wait behind a write that the peer never makes room for.
    start: (controller) => void onAbort(controller.signal, () => socket.terminate()),
    async write(chunk): Promise<void> {
      const result = socket.send(chunk);
      if (result === "congested") await socket.ready;
      if (result === "refused") throw new ConnectionError(await socket.closed);
    },
    close: () => socket.end(),
  });
}
