// Does one job without end among many things. Arguments: sul|timeout|topics|rejoin, how many things

import { setImmediate } from "node:timers";
import { Sul } from "@netrole/core";
import { createContext } from "@netrole/net";
import { answerCounts, fail } from "./counts.ts";

const BATCH = 20_000;
const [job, size] = [Deno.args[0], Number(Deno.args[1])];
const context = createContext();
const fired = (): never => fail("A timer fired early.");
/** Milliseconds: one to two minutes, so that a timer is put off as often as brought forward. */
const delayFor = (serial: number): number => 60_000 + serial * 7919 % 60_000;

const JOBS: Record<string, () => (index: number, serial: number) => void> = {
  sul() {
    const entries = Array.from({ length: size }, () => new Sul(context.scheduler, fired));
    return (index, serial) => entries[index].schedule(1000 * delayFor(serial));
  },
  timeout() {
    const timers = Array.from({ length: size }, () => setTimeout(fired, 120_000));
    return (index, serial) => {
      clearTimeout(timers[index]);
      timers[index] = setTimeout(fired, delayFor(serial));
    };
  },
  topics() {
    const { topics } = context.vhost;
    const names = Array.from({ length: size }, (_, index) => `room/${index}`);
    const subscribers = names.map(() => ({ deliver: () => true }));
    return (index) => {
      topics.unsubscribe(subscribers[index], names[index]);
      topics.subscribe(subscribers[index], names[index]);
      if (topics.publish(names[index], "hello") !== 1) fail("A message went astray.");
    };
  },
  rejoin() {
    const step = JOBS.topics();
    return (index, serial) => step(serial < size ? index : 0, serial);
  },
};

const step = JOBS[job]();
let done = 0;
for (let index = 0; index < size; index++) step(index, index);

function work(): void {
  // A stride that shares no factor with the size visits them all, far apart in memory.
  for (const end = done + BATCH; done < end; done++) step(done * 104_729 % size, done);
  setImmediate(work);
}

work();
answerCounts(() => done);
