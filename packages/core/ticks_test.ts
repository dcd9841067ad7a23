import assert from "node:assert/strict";
import fc from "fast-check";
import { simulate } from "../../tests/support/scripted.ts";
import { SulScheduler } from "./sul.ts";
import { Ticks } from "./ticks.ts";

const timed = (expire) => ({ deadline: 0, filedAt: 0, before: null, after: null, expire });

Deno.test("a timeout expires once, never early and at most 100 ms late", () => {
  const delay = fc.oneof(fc.nat(700), fc.constantFrom(0, 100, Infinity));
  const step = fc.tuple(fc.constantFrom("set", "set", "remove", "wait"), fc.nat(5), delay);
  const property = fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
    let now = 0;
    const clock = { now: () => now * 1000, setTimer() {} };
    const scheduler = new SulScheduler(clock, (error) => assert.fail(error));
    const ticks = new Ticks(scheduler);
    const dues = Array(6).fill(Infinity);
    const things = dues.map((_, id) =>
      timed(() => {
        assert.ok(now >= dues[id]);
        dues[id] = Infinity;
      })
    );
    for (const [kind, id, delay] of [...steps, ["wait", 0, Infinity]]) {
      if (kind === "wait") {
        for (const end = now + Math.min(delay, 900); now < end;) {
          now++;
          scheduler.run();
          assert.ok(now < Math.min(...dues) + 100);
        }
      } else {
        ticks[kind](things[id], delay);
        dues[id] = kind === "set" ? now + delay : Infinity;
      }
    }
    assert.deepEqual([Math.min(...dues), scheduler.size], [Infinity, 0]);
  });
  fc.assert(property, { seed: 1 });
});

simulate("timeouts in one tick share one scheduler entry", async ({ context, network }) => {
  let expired = 0;
  for (let i = 0; i < 10_000; i++) context.ticks.set(timed(() => expired++), 901 + i % 100);
  assert.equal(context.scheduler.size, 1);
  await network.advance(1000);
  assert.equal(expired, 10_000);
});

simulate("an expiry may set itself again, and remove another of its tick", async (t) => {
  const { ticks } = t.context;
  const times = [];
  const pair = [0, 1].map((id) =>
    timed(() => {
      ticks.remove(pair[1 - id]);
      if (times.push(t.context.now()) < 3) ticks.set(pair[id], 0);
    })
  );
  for (const thing of pair) ticks.set(thing, 100);
  await t.network.advance(1000);
  assert.deepEqual(times, [100, 200, 300]);
});

simulate("a tick that has lost its last timeout holds no scheduler entry", async (t) => {
  for (let i = 0; i < 20; i++) {
    const thing = timed(() => assert.fail("it expired"));
    t.context.ticks.set(thing, 86_400_000);
    await t.network.advance(100);
    t.context.ticks.remove(thing);
  }
  assert.equal(t.context.scheduler.size, 0);
});

simulate("a timeout that is no number is refused every time", ({ context }) => {
  for (const delay of [NaN, undefined]) {
    assert.throws(() => context.ticks.set(timed(), delay), { code: "invalid_argument" });
  }
});
