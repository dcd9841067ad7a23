/** Server-sent events from a generator, resumed where the client left off. */

import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "@netrole/h1";

const STEPS = ["Fetching", "Building", "Testing", "Done"];

/** It runs only as fast as the client reads, and stops when the client leaves. */
async function* progress(from: number): AsyncGenerator<string> {
  for (const [id, step] of STEPS.entries().drop(from)) {
    await sleep(50);
    // JSON has no raw line end, which would cut the event short.
    yield `id: ${id}\ndata: ${JSON.stringify({ step })}\n\n`;
  }
}

await using server = await serve({
  port: 0,
  fetch(request) {
    // An EventSource that reconnects says which event it saw last.
    const last = request.headers.get("last-event-id") ?? "";
    const events = ReadableStream.from(progress(/^\d{1,9}$/.test(last) ? Number(last) + 1 : 0));
    return new Response(events.pipeThrough(new TextEncoderStream()), {
      headers: { "content-type": "text/event-stream", "cache-control": "no-store" },
    });
  },
});
const url = `http://127.0.0.1:${server.port}`;

const source = new EventSource(url);
await new Promise<void>((resolve) => {
  source.onmessage = ({ lastEventId, data }) => {
    const { step } = JSON.parse(data);
    console.log(`Event ${lastEventId}: ${step}`);
    if (step === "Done") resolve();
  };
});
source.close();

const resumed = await fetch(url, { headers: { "last-event-id": "2" } });
console.log(`After event 2 comes ${JSON.stringify(await resumed.text())}`);
