// The load for brokers. It speaks MQTT 3.1.1 and shares no code with @netrole/mqtt.
// Arguments: port, QoS, publishers, subscribers of each, filters of each

import { Buffer } from "node:buffer";
import { connect } from "node:net";
import { fail } from "./counts.ts";
import { type LoadClient, runFlows } from "./mqtt_flow.ts";

const [port, qos, ...shape] = Deno.args.map(Number);
let connections = 0;

const text = (value: string): number[] => [0, value.length, ...Buffer.from(value)];

async function open(): Promise<LoadClient> {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true });
  let output: number[] = [];
  let held: Buffer = Buffer.alloc(0);
  let answer = Promise.withResolvers<void>();
  let take: (payload: Uint8Array) => void;
  let id = 0;
  const flush = (): void => {
    socket.write(Buffer.from(output));
    output = [];
  };
  const send = (header: number, body: number[]): void => {
    if (output.length === 0) queueMicrotask(flush);
    const { length } = body;
    output.push(header, ...length < 128 ? [length] : [length & 127 | 128, length >> 7], ...body);
  };
  const nextId = (): number[] => [(id = id % 0xffff + 1) >> 8, id & 0xff];
  socket.on("error", (error) => fail(error.message));
  socket.on("close", () => fail("The broker closed a connection."));
  socket.on("data", (chunk: Buffer) => {
    const bytes = held.length ? Buffer.concat([held, chunk]) : chunk;
    let at = 0;
    // Nothing that this load is sent has a body of more than 127 bytes.
    for (
      let end;
      at + 2 <= bytes.length && (end = at + 2 + bytes[at + 1]) <= bytes.length;
      at = end
    ) {
      const type = bytes[at] >> 4;
      if (type === 2 || type === 9) answer.resolve();
      if (type !== 3) continue;
      if ((bytes[at] >> 1 & 3) !== qos) fail("A message came at the wrong QoS.");
      const afterTopic = at + 4 + bytes[at + 3];
      if (qos) send(0x40, [bytes[afterTopic], bytes[afterTopic + 1]]);
      take(bytes.subarray(afterTopic + 2 * qos, end));
    }
    held = bytes.subarray(at);
  });
  send(0x10, [...text("MQTT"), 4, 2, 0, 0, ...text(`load${connections++}`)]);
  await answer.promise;
  return {
    publish(topic: string, payload: Uint8Array): void {
      send(0x30 | qos << 1, [...text(topic), ...qos ? nextId() : [], ...payload]);
    },
    async subscribe(filters: string[], handler: typeof take): Promise<void> {
      take = handler;
      for (let at = 0; at < filters.length; at += 100) {
        answer = Promise.withResolvers();
        const items = filters.slice(at, at + 100).flatMap((filter) => [...text(filter), qos]);
        send(0x82, [...nextId(), ...items]);
        await answer.promise;
      }
    },
  };
}

await runFlows(open, shape);
