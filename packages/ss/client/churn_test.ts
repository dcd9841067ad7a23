import assert from "node:assert/strict";
import { serve as serveMqtt } from "@netrole/mqtt";
import { serve as serveRaw } from "@netrole/raw";
import { serve as serveWs } from "@netrole/ws";
import fc from "fast-check";
import { testStreams, text } from "../../../tests/support/ss_client.ts";
import { mayFollow } from "../state.ts";

const TYPES = {
  h1: { http_method: "PUT" },
  h2: { protocol: "h2", http_method: "POST" },
  ws: { protocol: "ws", port: 81 },
  raw: { protocol: "raw", port: 82 },
  mqtt: { protocol: "mqtt", port: 83, mqtt_topic: "a", mqtt_subscribe: "a", mqtt_qos: 1 },
};

const STEPS = {
  connect: (stream) => stream.connect(),
  disconnect: (stream) => stream.disconnect(),
  send: (stream) => stream.send("x"),
  piece: (stream) => stream.send("y".repeat(100_000), { end: false }),
  pull: (stream) => stream.requestSend(),
  pause: (stream) => stream.pause(),
  resume: (stream) => stream.resume(),
  timeout: (stream) => stream.startTimeout(50),
  tick: () => Promise.resolve(),
  flush: (_, network) => network.flush(),
  idle: (_, network) => network.idle(),
  wait: (_, network) => network.advance(150),
  cut: (_, network) => network.cut(),
};

for (const [name, type] of Object.entries(TYPES)) {
  testStreams(
    `whatever is done to a stream, it keeps to the table and recovers [${name}]`,
    async (t) => {
      const { context, network } = t;
      const message = (socket, data) => socket.send(data);
      await t.http(({ content }) => new Response(content));
      await serveWs({ context, port: 81, message });
      await serveRaw({ context, port: 82, message });
      await serveMqtt({ context, port: 83 });
      const steps = fc.array(fc.constantFrom(...Object.keys(STEPS)), {
        maxLength: 25,
        size: "max",
      });
      const habit = fc.constantFrom({}, { nailed_up: true }, { opportunistic: true });
      await fc.assert(
        fc.asyncProperty(steps, habit, async (steps, habit) => {
          await using streams = await t.streams({ a: { ...type, ...habit, retry: "forever" } });
          let tail = "";
          const { stream, states } = t.watch(streams, "a", {
            data: (_, bytes) => void (tail = (tail + text(bytes)).slice(-4)),
            writable: (stream) => stream.send("z"),
          });
          for (const step of steps) {
            const result = STEPS[step](stream, network);
            if (result instanceof Promise) await result;
          }
          stream.resume();
          stream.send("");
          await network.advance(1000);
          stream.send("last");
          await network.advance(1000);
          assert.equal(tail, "last");
          await stream.close();
          states.filter((state) => state !== "TIMEOUT").reduce((from, to) => {
            assert.ok(mayFollow(from, to), `${to} after ${from}`);
            return to;
          }, undefined);
          // A server hears of a cut in the middle of a body as an error of its handler.
          assert.deepEqual(t.errors.splice(0).filter(({ fault }) => !fault), []);
        }),
        { seed: 7, numRuns: 100 },
      );
    },
  );
}
