import assert from "node:assert/strict";
import { descriptorCalls, socketPair, statusFlags } from "@netrole/sys/internal";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { Ledger } from "./ledger.ts";

const loadsOf = (count) => new Int32Array(new SharedArrayBuffer(4 * count));

testWith([needs.linux()], "a number that was struck out is left to its next owner", () => {
  const memory = Ledger.allocate(loadsOf(1), 0);
  const [worker, main] = [new Ledger(memory), new Ledger(memory)];
  const [held, reused] = socketPair();
  worker.enter(held);
  worker.enter(reused);
  worker.strike(reused);
  main.closeSockets();
  assert.equal(descriptorCalls().read(reused, new Uint8Array(1), 1), 0);
  assert.equal(descriptorCalls().close(reused), 0);
});

testWith(
  [needs.linux()],
  "a severed socket ends for its peer, and stays open for its worker",
  () => {
    const memory = Ledger.allocate(loadsOf(1), 0);
    const [held, peer] = socketPair();
    new Ledger(memory).enter(held);
    new Ledger(memory).sever();
    assert.equal(descriptorCalls().read(peer, new Uint8Array(1), 1), 0);
    assert.ok(statusFlags(held) >= 0);
    for (const fd of [held, peer]) descriptorCalls().close(fd);
  },
);

Deno.test("a worker is crowded while another that serves holds fewer descriptors", () => {
  const loads = loadsOf(3);
  const [a, b] = [0, 1].map((index) => new Ledger(Ledger.allocate(loads, index)));
  a.enter(10);
  a.enter(11);
  assert.equal(a.crowded, false);
  b.enter(12);
  assert.deepEqual([a.crowded, b.crowded], [true, false]);
  a.strike(11);
  assert.equal(a.crowded, false);
});
