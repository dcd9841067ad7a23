import assert from "node:assert/strict";
import { Sul } from "@netrole/core";
import { MemoryNetwork } from "@netrole/core/memory";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { Pacer } from "./pacer.ts";

/** Whether a pacer blocks in epoll between the events of a busy spell. */
async function lingers({ socketRef, timerRef }) {
  await using network = new MemoryNetwork();
  const { context } = network, timeouts = [], parked = Promise.withResolvers();
  const timer = new Sul(context.scheduler, () => {}, { ref: timerRef });
  timer.schedule(60e6);
  const epoll = {
    fd: 0,
    add() {},
    wait: (timeout) => timeouts.push(timeout) < 5 ? 1 : 0,
    readable: () => (parked.resolve(), Promise.resolve()),
    close: () => closed.resolve(),
  };
  const closed = Promise.withResolvers(), pacer = new Pacer(context, epoll, () => {});
  pacer.need(true, socketRef);
  await parked.promise;
  pacer.need(false, false);
  pacer.close();
  await closed.promise;
  timer.cancel();
  return timeouts.some((timeout) => timeout > 0);
}

testWith([needs.linux()], "the loop lingers if a socket or a timer holds the process", async () => {
  assert.equal(await lingers({ socketRef: true, timerRef: false }), true);
  assert.equal(await lingers({ socketRef: false, timerRef: true }), true);
  assert.equal(await lingers({ socketRef: false, timerRef: false }), false);
});
