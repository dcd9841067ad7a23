import { type Binary, ConnectionError } from "@netrole/core";
import { CloseCode } from "./errors.ts";
import type { Message, Socket } from "./socket.ts";

/** The error for a send that has to fail, rather than say `refused`. */
export function notOpen(): ConnectionError {
  return new ConnectionError({ code: "closed", fault: "none", message: "The socket is not open." });
}

/** A socket's messages as a stream. Cancelling it closes the socket. */
export function readableOf(socket: Socket): ReadableStream<Message> {
  const messages = socket[Symbol.asyncIterator]();
  let cancelled = false;
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await messages.next();
      if (!done) controller.enqueue(value);
      else if (!cancelled) controller.close();
    },
    cancel(): void {
      cancelled = true;
      messages.return?.();
      socket.close();
    },
  }, { highWaterMark: 0 });
}

/** A stream whose chunks a socket sends as messages. */
export function writableOf(socket: Socket): WritableStream<string | Binary> {
  return new WritableStream({
    async write(chunk): Promise<void> {
      await socket.ready;
      if (socket.send(chunk) === "refused") throw notOpen();
    },
    close: () => socket.close(),
    abort: () => socket.close(CloseCode.internalError, "The source failed."),
  });
}
