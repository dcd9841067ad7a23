import assert from "node:assert/strict";
import { bytesOf, simulate } from "../../tests/support/scripted.ts";
import { Loop } from "./loop.ts";
import { MemoryNetwork } from "./memory_driver.ts";

simulate("the counters follow connections, reads, writes and errors", (t) => {
  const [good, bad] = [t.open(), t.open({ handlers: { data: () => assert.fail() } }), t.open()];
  good.receive("abc");
  bad.receive("de");
  good.wsi.write(bytesOf("12"));
  good.wsi.write(bytesOf("34"));
  good.wsi.close();
  good.wsi.receiveEnd();
  t.context.metrics.counter("mine").value += 2;
  t.context.metrics.counter("mine").value++;
  t.network.flush();
  const expected = {
    connections_open: 1,
    connections_total: 3,
    connections_failed_total: 1,
    reads_total: 2,
    writes_total: 1,
    read_bytes_total: 5,
    written_bytes_total: 4,
    handler_errors_total: t.errors.splice(0).length,
    mine: 3,
  };
  const snapshot = t.context.metrics.snapshot();
  assert.deepEqual(snapshot, { ...snapshot, ...expected });
});

const samples = [];
simulate("the latency hook hears how long each read and write took", ({ context, open }) => {
  let now = 0;
  context.io.now = () => now;
  const data = (wsi, bytes) => (now += 3000, wsi.write(bytesOf("ok")), bytes.length);
  const link = open({ handlers: { data } });
  link.write = (_wsi, bytes) => (now += 500, bytes.length);
  link.receive("hello");
  link.heard();
  assert.deepEqual(samples.map(({ wsi, ...rest }) => ({ own: wsi === link.wsi, ...rest })), [
    { own: true, direction: "read", bytes: 5, duration: 3 },
    { own: true, direction: "write", bytes: 2, duration: 0.5 },
  ]);
}, { onLatency: (sample) => samples.push(sample) });

simulate("deferred tasks run in order at the end of the turn, past one that throws", (t) => {
  const ran = [];
  t.context.defer(() => (ran.push(1), t.context.defer(() => ran.push(3))));
  t.context.defer(() => assert.fail("thrown"));
  t.context.defer(() => ran.push(2));
  assert.deepEqual(ran, []);
  t.network.flush();
  assert.deepEqual([ran, t.errors.splice(0).length], [[1, 2, 3], 1]);
});

simulate("work that keeps making more gives way to the driver, and goes on", (t) => {
  let runs = 0;
  const again = () => ++runs < 100 && t.context.defer(again);
  t.context.defer(again);
  t.context.settle();
  assert.equal(runs, 8);
  t.network.flush();
  assert.equal(runs, 100);
});

Deno.test("an error is logged if there is no onError, or if that throws too", () => {
  const lines = [];
  const log = (level, message, error) => lines.push([level, message, error.message]);
  new MemoryNetwork({ log }).context.report(new Error("first"), "a test");
  const onError = () => assert.fail("second");
  new MemoryNetwork({ log, onError }).context.report(new Error("first"), "a test");
  assert.deepEqual(lines, [
    ["error", "Uncaught in a test:", "first"],
    ["error", "onError threw: second", "second"],
    ["error", "Uncaught in a test:", "first"],
  ]);
});

simulate("closing asks each role to finish, and cuts the rest at the deadline", async (t) => {
  const polite = t.open({ handlers: { drain: (wsi) => (wsi.close(), wsi.receiveEnd()) } });
  const stubborn = t.open();
  const closing = t.context.close({ timeout: 2000 });
  assert.ok(t.context.signal.aborted);
  assert.throws(() => Loop.of(t.context), { code: "invalid_state" });
  await t.network.advance(1999);
  assert.deepEqual([polite.heard(), stubborn.heard()], [["open", "closed done"], [
    "open",
    "drain",
  ]]);
  await t.network.advance(1);
  await closing;
  assert.deepEqual(stubborn.heard(), ["closed shutdown"]);
});

simulate("a signal cuts a drain short", async ({ context, open }) => {
  const stubborn = open();
  const controller = new AbortController();
  const closing = context.close({ timeout: Infinity, signal: controller.signal });
  controller.abort();
  await closing;
  assert.equal(stubborn.heard().at(-1), "closed shutdown");
});

simulate("a site has one instance of each class, and a look-alike is no context", ({ context }) => {
  assert.equal(context.clientSite.shared(Map), context.clientSite.shared(Map));
  assert.ok(context.clientSite.shared(Set) instanceof Set);
  assert.throws(() => Loop.of({ ...context }), /must come from createContext/);
});

simulate("a second close can bring the deadline forward", async ({ context, network, open }) => {
  const stubborn = open();
  const closing = [context.close({ timeout: Infinity }), context.close({ timeout: 100 })];
  await network.advance(100);
  assert.deepEqual(stubborn.heard(), ["open", "drain", "closed shutdown"]);
  await Promise.all(closing);
});

simulate("a site that has emptied once is still waited for the next time", async (t) => {
  const first = t.open();
  const emptied = t.context.clientSite.emptied;
  first.wsi.abort();
  await emptied;
  const second = t.open();
  const closing = t.context.close({ timeout: 100 });
  await t.network.advance(100);
  await closing;
  assert.equal(second.heard().at(-1), "closed shutdown");
});
