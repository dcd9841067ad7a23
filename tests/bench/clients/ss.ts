// Arguments: bare|direct|proxied PORT SOCKET, then `proxy`, `echo SIZE WINDOW` or `slow BYTES`

import { setTimeout as delay } from "node:timers/promises";
import type { Streams } from "@netrole/ss";
import { answerCounts, fail } from "./counts.ts";
import { measure } from "./pattern.ts";

const [variant, port, address, job, ...figures] = Deno.args;
const [size, window] = figures.map(Number);

async function direct() {
  const { createStreams } = await import("@netrole/ss");
  const { parsePolicy } = await import("@netrole/ss/policy");
  const protocols = [(await import("@netrole/ss/h1")).h1, (await import("@netrole/ss/ws")).ws];
  const origin = { endpoint: "127.0.0.1", port: Number(port), opportunistic: true };
  const s = [
    { echo: { ...origin, protocol: "ws", ws_binary: true } },
    { download: { ...origin, http_method: "GET", http_url: "${size}", metadata: [{ size: "" }] } },
  ];
  return await createStreams({ policy: parsePolicy(JSON.stringify({ s })), protocols });
}

async function open(): Promise<Streams> {
  if (variant === "direct") return await direct();
  return (await import("@netrole/ss/proxy/client")).connectProxy({ address });
}

/** Each message starts and ends with its number, so one that is lost, cut or repeated shows. */
async function echo(): Promise<void> {
  const payload = new Uint8Array(size);
  let sent = 0, received = 0;
  const send = (to: { send(bytes: Uint8Array): unknown }): void => {
    payload[0] = payload[size - 1] = sent++;
    to.send(payload);
  };
  const message = (from: Parameters<typeof send>[0], data: string | Uint8Array): void => {
    const mark = received++ & 255;
    if (data.length !== size || data[0] !== mark || data[size - 1] !== mark) fail("Wrong reply.");
    send(from);
  };
  const peer = variant === "bare"
    ? await (await import("@netrole/ws")).connect(`ws://127.0.0.1:${port}`, { message })
    : (await open()).create("echo", { message });
  for (let i = 0; i < window; i++) send(peer);
  answerCounts(() => received);
}

async function slow(): Promise<void> {
  const stream = (await open()).create("download", { metadata: { size: String(size) } });
  let owed = 0;
  const brake = new TransformStream<Uint8Array, Uint8Array>({
    async transform(chunk, controller) {
      controller.enqueue(chunk);
      for (owed += chunk.length; owed >= 1e6; owed -= 1e6) await delay(10);
    },
  });
  const moved = await measure(stream.readable.pipeThrough(brake));
  if (moved !== size) fail(`${moved} bytes arrived, and not ${size}.`);
  console.log("Done");
  // It stays, so that its peak can be read.
  await Deno.stdin.read(new Uint8Array(1));
}

if (job === "proxy") {
  await (await import("@netrole/ss/proxy")).serveProxy({ streams: await direct(), address });
  console.log("Listening");
} else await (job === "echo" ? echo() : slow());
