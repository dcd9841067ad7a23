import { Buffer } from "node:buffer";
import type { Stream, Streams } from "@netrole/ss";
import { onInterrupt } from "../cli.ts";

/** Input up to this size is gathered, so that a request can say how long it is. */
const GATHER_SIZE = 1024 * 1024;
/** Milliseconds to wait for more of it. Input that comes more slowly is sent as it comes. */
const GATHER_TIME = 100;

/** How `run` behaves. */
export interface RunOptions {
  metadata: Record<string, string>;
  lines: boolean;
  count: number;
  linger: number;
  wait: number;
}

/** Joins a stream to the standard streams. It resolves on success and rejects on failure. */
export async function run(streams: Streams, type: string, options: RunOptions): Promise<void> {
  const { promise: outcome, resolve, reject } = Promise.withResolvers<void>();
  let duplex = false;
  /** Whether the proxy never says if the stream is duplex, nor if it takes a payload. */
  let terse = false;
  /** Whether a whole message has come, and no part of the next. */
  let heard = false;
  let left = options.count;
  let reading = false;
  /** How many messages the input held, once it has ended. */
  let sent: number | undefined;
  let acknowledged = 0;
  /** Whether this connection has brought an acknowledgement. */
  let answered = false;
  let quiet: ReturnType<typeof setTimeout> | undefined;
  let output = Promise.resolve();
  const stdout = Deno.stdout.writable.getWriter();

  const linger = (): void => {
    clearTimeout(quiet);
    // A transaction's acknowledgement follows its reply at once.
    const unacknowledged = terse && heard && acknowledged === 0;
    const idle = (duplex || unacknowledged) && sent && options.count === Infinity;
    if (idle) quiet = setTimeout(() => output.then(resolve), options.linger);
  };
  const settle = (): void => {
    const owed = options.lines && reading ? sent ?? Infinity : 1;
    if (!duplex && acknowledged >= owed) resolve();
  };
  const sendInput = async (): Promise<void> => {
    if (reading) return;
    reading = true;
    if (terse) sent = await sendGathered(stream, options);
    else sent = await (options.lines ? sendLines(stream) : sendWhole(stream));
    if (sent === 0 && terse) stream.connect();
    else if (sent === 0 && !duplex && !options.lines) stream.send("");
    else settle();
    linger();
  };
  const stream = streams.create(type, {
    metadata: options.metadata,
    data(_, bytes, { end }): Promise<void> | undefined {
      if (left === 0) return;
      clearTimeout(quiet);
      heard = end;
      const text = end && options.lines ? Buffer.concat([bytes, Buffer.from("\n")]) : bytes;
      if (end && (duplex || terse) && --left === 0) resolve();
      if (text.length) output = stdout.write(text).catch(reject);
      return output.then(linger);
    },
    perf: (_, perf) => console.error("%s", JSON.stringify(perf)),
    state(_, state, detail): void {
      console.error("%s", state);
      const why = detail.error ? ` ${detail.error.message}` : "";
      if (state === "CREATING") {
        terse = detail.terse ?? false;
        if (terse) sendInput().catch(reject);
        else stream.connect();
      } else if (state === "CONNECTED") {
        duplex = detail.duplex ?? false;
        answered = false;
        if (duplex || detail.expectsMessage) sendInput().catch(reject);
        linger();
      } else if (state === "QOS_ACK_REMOTE") {
        acknowledged++;
        answered = true;
        settle();
      } else if (state === "QOS_NACK_REMOTE") {
        reject(new Error(`Refused${detail.status ? ` with status ${detail.status}` : ""}.${why}`));
      } else if (state === "ALL_RETRIES_FAILED") reject(new Error(`Out of retries.${why}`));
      else if (state === "TIMEOUT" && !duplex) reject(new Error("The policy's time ran out."));
      else if (state === "UPSTREAM_LINK_RETRY" && detail.waited! >= options.wait) {
        reject(new Error(`The proxy cannot be reached.${why}`));
      } else if (state === "DESTROYING" && detail.error) reject(detail.error);
      else if (state === "DISCONNECTED" && !detail.retrying) {
        const more = !terse || sent === undefined;
        if (duplex && !detail.error) resolve();
        else if (duplex || !more || !answered) {
          reject(new Error(`The connection ended too soon.${why}`));
        }
      }
    },
  });
  onInterrupt(() => duplex ? resolve() : reject(new Error("Interrupted.")));
  stream.startTimeout();
  try {
    await outcome;
    if (duplex) await stream.close();
  } finally {
    stream.destroy();
    await output;
  }
}

async function put(stream: Stream, bytes: Uint8Array, end: boolean): Promise<void> {
  if (stream.send(bytes, { end }) === "refused") throw new Error("The stream takes no more.");
  await stream.ready;
}

/** Sends standard input as one message. It resolves with how many it sent. */
async function sendWhole(stream: Stream): Promise<number> {
  const input = Deno.stdin.readable.getReader();
  let gathered: Uint8Array[] = [];
  let size = 0;
  let any = false;
  const flush = (end: boolean): Promise<void> => {
    const bytes = Buffer.concat(gathered);
    gathered = [];
    size = 0;
    return put(stream, bytes, end);
  };
  while (true) {
    const slow = setTimeout(() => size && flush(false).catch(() => {}), GATHER_TIME);
    const { value } = await input.read().finally(() => clearTimeout(slow));
    if (!value) break;
    any = true;
    gathered.push(value);
    if ((size += value.length) >= GATHER_SIZE) await flush(false);
  }
  if (!any) return 0;
  await flush(true);
  return 1;
}

/**
 * Reads all of standard input before it sends any, because libwebsockets' proxy drops the body of a
 * request that starts without its length. It resolves with how many messages it sent.
 */
async function sendGathered(stream: Stream, { lines, linger }: RunOptions): Promise<number> {
  if (Deno.stdin.isTerminal()) console.error("Type the payload, if there is one, and then Ctrl-D.");
  const input = Buffer.concat(await Array.fromAsync(Deno.stdin.readable));
  let count = 0;
  let transactions = true;
  for (let start = 0; start < input.length; count++) {
    // That proxy loses a message that comes during a transaction, and never says if it makes them.
    if (count === 1) transactions = await endsWithin(stream, linger);
    else if (count > 1 && transactions) await stream.until("DISCONNECTED");
    const newline = lines ? input.indexOf(10, start) : -1;
    const stop = newline < 0 ? input.length : newline;
    await put(stream, input.subarray(start, stop), true);
    start = stop + 1;
  }
  return count;
}

/** Whether the next connection ends within `delay` milliseconds of opening. */
async function endsWithin(stream: Stream, delay: number): Promise<boolean> {
  const { promise, resolve, reject } = Promise.withResolvers<boolean>();
  let timer: ReturnType<typeof setTimeout> | undefined;
  stream.until("CONNECTED").then(() => timer = setTimeout(resolve, delay, false), reject);
  stream.until("DISCONNECTED").then(() => resolve(true), reject);
  return await promise.finally(() => clearTimeout(timer));
}

/** Sends each line of standard input as a message. It resolves with how many it sent. */
async function sendLines(stream: Stream): Promise<number> {
  let count = 0;
  let inLine = false;
  for await (const chunk of Deno.stdin.readable) {
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(10, start);
      inLine = newline < 0;
      const stop = inLine ? chunk.length : newline;
      await put(stream, chunk.subarray(start, stop), !inLine);
      if (!inLine) count++;
      start = stop + 1;
    }
  }
  if (!inLine) return count;
  await put(stream, new Uint8Array(), true);
  return count + 1;
}
