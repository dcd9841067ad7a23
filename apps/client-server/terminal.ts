import type { Context } from "@netrole/core";
import { connect, type Message, type Socket } from "@netrole/ws";
import { onInterrupt } from "../cli.ts";

/** When the input ends, replies are awaited until none has come for this many milliseconds. */
const QUIET = 500;

/** Sends each line of standard input, and prints each message, until either side ends. */
export async function runTerminal(url: string, context: Context): Promise<void> {
  const socket = await connect(url, { context, compression: true });
  if (Deno.stdin.isTerminal()) console.error("Connected. Each line is sent; Ctrl-D ends.");
  onInterrupt(() => socket.state === "open" ? socket.close() : socket.terminate());

  let received = 0;
  let inputError: unknown;
  sendLines(socket).then(async () => {
    for (let seen = -1; seen !== received || socket.bufferedAmount > 0;) {
      seen = received;
      await new Promise((resolve) => setTimeout(resolve, QUIET));
    }
  }).catch((error) => inputError = error).finally(() => socket.close());

  const output = Deno.stdout.writable.getWriter();
  for await (const message of socket) {
    received++;
    await output.write(render(message));
    await output.write(Uint8Array.of(10));
  }
  if (inputError) throw inputError;
  const { code, reason } = await socket.closed;
  if (![1000, 1001, 1005].includes(code)) {
    throw new Error(`The server closed the connection with ${code}. ${reason}`.trim());
  }
}

async function sendLines(socket: Socket): Promise<void> {
  for await (const line of linesOf(Deno.stdin.readable.pipeThrough(new TextDecoderStream()))) {
    if (socket.send(line) === "refused") return;
    await socket.ready;
  }
}

/** `node:readline` would also cut a line at U+2028, which JSON may hold. */
async function* linesOf(input: AsyncIterable<string>): AsyncGenerator<string> {
  let line = "";
  for await (const text of input) {
    const [first, ...rest] = text.split("\n");
    line += first;
    for (const next of rest) {
      yield line.endsWith("\r") ? line.slice(0, -1) : line;
      line = next;
    }
  }
  if (line) yield line;
}

/** A pipe gets a message as it is. A terminal gets nothing that could steer it. */
function render(message: Message): Uint8Array {
  const encoder = new TextEncoder();
  if (!Deno.stdout.isTerminal()) {
    return typeof message === "string" ? encoder.encode(message) : message;
  }
  if (typeof message !== "string") return encoder.encode(`(${message.length} bytes of binary)`);
  return encoder.encode(message.replace(/(?![\n\t])\p{Cc}/gu, "\ufffd"));
}
