import { type Context, type SendResult, UsageError } from "@netrole/core";
import { copyBytes, EMPTY, encodeUtf8, onAbort, viewBytes } from "@netrole/core/internal";

/** A large chunk goes out in pieces of this size, each waiting for room. */
const PIECE = 256 * 1024;
/** A source that is always ready gives way to other connections after this many bytes. */
const TURN = 1024 * 1024;

/** Where a streamed message goes. It gets `whole`, or else `begin`, any `write`s and `finish`. */
export interface StreamSink {
  /** The context that it runs on. */
  readonly context: Context;
  /** Aborts when nobody is left to send to. */
  readonly signal: AbortSignal;
  /** Resolves once there is room to write more. */
  readonly ready: Promise<void>;
  /** Sends a message whose content is all at hand. */
  whole(bytes: Uint8Array): void;
  /** Starts a message whose content is still to come. */
  begin(): void;
  /** Sends the next piece of it. */
  write(bytes: Uint8Array): SendResult;
  /** Ends it. */
  finish(): void;
}

/**
 * Sends a stream, reading it no faster than the sink takes it, and cancels it if the sink goes
 * away. A stream that has at most one small chunk, and ends within the turn, is sent whole, so that
 * it can be given a length. It rejects if the stream fails.
 */
export async function sendStream(stream: ReadableStream<unknown>, sink: StreamSink): Promise<void> {
  const reader = stream.getReader();
  const cancel = (reason: unknown): void => void reader.cancel(reason).catch(() => {});
  const forget = onAbort(sink.signal, () => cancel(sink.signal.reason));
  const nextTurn = (): Promise<undefined> =>
    new Promise((resolve) => sink.context.defer(() => resolve(undefined)));
  try {
    let reading = reader.read();
    // The turn is asked for from a microtask, so that it ends after the stream's own have run.
    const turnOver = Promise.resolve().then(nextTurn);
    let held = EMPTY;
    let early = await Promise.race([reading, turnOver]);
    if (early && !early.done) {
      const first = chunkBytes(early.value);
      if (first.length <= PIECE) {
        held = copyBytes(first);
        early = await Promise.race([reading = reader.read(), turnOver]);
      }
    }
    if (sink.signal.aborted) return;
    if (early?.done) return sink.whole(held);
    sink.begin();
    for (let bytes: Uint8Array = held, run = 0;;) {
      for (let at = 0; at < bytes.length; at += PIECE) {
        const result = sink.write(bytes.subarray(at, at + PIECE));
        if (result === "congested") await sink.ready;
        if (result === "refused" || sink.signal.aborted) return cancel(sink.signal.reason);
      }
      if ((run += bytes.length + 1024) > TURN) run = await nextTurn() ?? 0;
      const { done, value } = await (bytes === held ? reading : reader.read());
      if (done) break;
      bytes = chunkBytes(value).subarray();
    }
    if (!sink.signal.aborted) sink.finish();
  } catch (error) {
    cancel(error);
    throw error;
  } finally {
    forget();
  }
}

/** The bytes of a chunk of text or binary data. */
export function chunkBytes(chunk: unknown): Uint8Array {
  const bytes = typeof chunk === "string" ? encodeUtf8(chunk) : viewBytes(chunk);
  if (bytes) return bytes;
  throw new UsageError("invalid_argument", "A body must be made of strings or binary data.");
}
