import assert from "node:assert/strict";
import { inProcess, joinBackplane } from "@netrole/cluster";
import { MemoryNetwork } from "@netrole/core/memory";

function recorder() {
  const calls = [];
  const note = (name) => (...args) => void calls.push([name, ...args].join(" "));
  const backplane = {
    calls,
    attach(member) {
      backplane.member = member;
      const names = ["subscribe", "unsubscribe", "publish"];
      const link = Object.fromEntries(names.map((name) => [name, note(name)]));
      const close = () => Promise.resolve(note("close")());
      return { ...link, flush: () => Promise.resolve(), close };
    },
  };
  return backplane;
}

Deno.test("a link hears of the first and last subscriber, from before the join too", async () => {
  await using network = new MemoryNetwork();
  const { context } = network;
  const { topics } = context.createVhost({ name: "v" });
  const [one, two] = [{ deliver() {} }, { deliver() {} }];
  topics.subscribe(one, "a");
  const backplane = recorder();
  await joinBackplane(backplane, { context });
  topics.subscribeFilter(two, "a");
  topics.subscribeFilter(two, "a/+");
  topics.unsubscribeAll(one);
  topics.publish("b", "x", { compress: false });
  await context.close();
  assert.deepEqual(backplane.calls, [
    "subscribe v a false",
    "subscribe v a/+ true",
    "publish v b x 0",
    "unsubscribe v a false",
    "unsubscribe v a/+ true",
    "close",
  ]);
});

Deno.test("what arrives from one backplane is passed to no other", async () => {
  await using network = new MemoryNetwork();
  const { context } = network;
  const [first, second] = [recorder(), recorder()];
  for (const backplane of [first, second]) await joinBackplane(backplane, { context });
  const heard = [];
  context.vhost.topics.subscribe({ deliver: (it) => heard.push([it.data, it.compress]) }, "t");
  first.member.deliver("#0", "t", "x", 1);
  first.member.deliver("unknown", "t", "y", 1);
  assert.deepEqual(heard, [["x", true]]);
  assert.deepEqual(second.calls, ["subscribe #0 t false"]);
});

Deno.test("in process, a reply made during delivery does not overtake its cause", async () => {
  const backplane = inProcess();
  const contexts = [1, 2, 3].map(() => new MemoryNetwork().context);
  for (const context of contexts) await joinBackplane(backplane, { context });
  const [a, b, c] = contexts.map((context) => context.vhost.topics);
  const heard = [];
  b.subscribe({ deliver: () => void b.publish("answer", "") }, "question");
  c.subscribeFilter({ deliver: ({ topic }) => heard.push(topic) }, "#");
  a.publish("question", "");
  assert.deepEqual(heard, ["question", "answer"]);
  for (const context of contexts) await context.close();
});

Deno.test("a gap is counted, and logged unless a handler takes it", async () => {
  const logs = [], errors = [];
  const log = (_level, line) => logs.push(line);
  await using network = new MemoryNetwork({ log, onError: (error) => errors.push(error) });
  const { context } = network;
  const [plain, handled] = [recorder(), recorder()];
  await joinBackplane(plain, { context });
  await joinBackplane(handled, { context, onGap: () => assert.fail("thrown") });
  for (const it of [plain, handled]) it.member.gap({ cause: "overflow", dropped: 3, message: "m" });
  await network.idle();
  const { backplane_dropped_total, backplane_gaps_total } = context.metrics.snapshot();
  assert.deepEqual([backplane_dropped_total, backplane_gaps_total], [6, 2]);
  assert.deepEqual([logs, errors.map(({ message }) => message)], [["m"], ["thrown"]]);
});

Deno.test("a wrong backplane or option is refused by name", async () => {
  await assert.rejects(joinBackplane("kafka://a"), /must start with nats:/);
  await assert.rejects(joinBackplane(undefined), { code: "invalid_argument" });
  await assert.rejects(joinBackplane(inProcess(), { ongap() {} }), /Did you mean "onGap"/);
});
