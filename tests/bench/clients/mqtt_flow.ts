/** What every MQTT load does, whichever client carries it. It runs on Deno and on Node. */

import { Buffer } from "node:buffer";
import { answerCounts, fail } from "./counts.ts";

const SIZE = 64;
const IN_FLIGHT = 16;

/** One connection of some MQTT client. */
export interface LoadClient {
  publish(topic: string, payload: Uint8Array): void;
  /** Resolves once the broker has granted the filters. */
  subscribe(filters: string[], take: (payload: Uint8Array) => void): Promise<unknown>;
}

/** Payloads that differ in every message of a window, and then repeat. */
const PAYLOADS = Array.from({ length: 251 }, (_, n) => Buffer.alloc(SIZE, `${n},`));

function check(payload: Uint8Array, sequence: number): void {
  const expected = PAYLOADS[sequence % PAYLOADS.length];
  let same = payload.length === SIZE;
  for (let i = 0; same && i < SIZE; i++) same = payload[i] === expected[i];
  if (!same) fail(`Message ${sequence} is wrong, lost or out of order.`);
}

/**
 * Runs `publishers` flows, each to `audience` subscribers. A flow has 16 messages in flight, and
 * sends the next when the last subscriber has the oldest. With `filters`, each subscriber holds that
 * many, and each message has a new topic that matches one of them.
 */
export async function runFlows(
  open: () => Promise<LoadClient>,
  [publishers, audience, filters]: number[],
): Promise<void> {
  let delivered = 0;
  const starts: (() => void)[] = [];
  for (let flow = 0; flow < publishers; flow++) {
    const publisher = await open();
    const name = `bench/${flow}`;
    const wanted = filters ? Array.from({ length: filters }, (_, n) => `${name}/${n}/+`) : [name];
    const arrivals = new Array(IN_FLIGHT).fill(0);
    let sent = 0;
    const send = (): void => {
      const topic = filters ? `${name}/${sent * 7919 % filters}/${sent}` : name;
      publisher.publish(topic, PAYLOADS[sent++ % PAYLOADS.length]);
    };
    for (let i = 0; i < audience; i++) {
      let next = 0;
      await (await open()).subscribe(wanted, (payload) => {
        check(payload, next);
        delivered++;
        if (++arrivals[next++ % IN_FLIGHT] % audience === 0) send();
      });
    }
    starts.push(() => arrivals.forEach(send));
  }
  for (const start of starts) start();
  answerCounts(() => delivered);
}
