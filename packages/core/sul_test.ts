import assert from "node:assert/strict";
import fc from "fast-check";
import { simulate } from "../../tests/support/scripted.ts";
import { Sul, SulScheduler } from "./sul.ts";

function manual() {
  const clock = {
    time: 0,
    timer: [Infinity, false],
    sets: 0,
    now: () => clock.time,
    setTimer: (...timer) => (clock.timer = timer, clock.sets++),
  };
  const errors = [];
  const scheduler = new SulScheduler(clock, (error) => errors.push(error));
  const runAt = (time) => {
    clock.time = time;
    clock.timer = [Infinity, false];
    scheduler.run();
  };
  return { clock, scheduler, errors, runAt };
}

Deno.test("entries run as a sorted list would run them, through any arming and cancelling", () => {
  const COUNT = 150;
  const kind = fc.constantFrom("arm", "arm", "arm", "arm", "cancel", "fill", "sweep", "run");
  const step = fc.tuple(kind, fc.nat(COUNT - 1), fc.nat(30));
  const property = fc.property(fc.array(step, { maxLength: 150, size: "max" }), (steps) => {
    const { clock, scheduler, runAt } = manual();
    const ran = [];
    const wakes = (id) => id % 5 === 0;
    const suls = Array.from({ length: COUNT }, (_, id) => {
      return new Sul(scheduler, () => ran.push(id), { wake: wakes(id), ref: id % 2 === 0 });
    });
    // A map keeps the order of arming, and a stable sort keeps that among equal times.
    const model = new Map();
    const cancel = (id) => (suls[id].cancel(), model.delete(id));
    const arm = (id, delay) => {
      suls[id].schedule(delay);
      model.delete(id);
      model.set(id, clock.time + delay);
    };
    for (const [kind, id, delay] of steps) {
      if (kind === "arm") arm(id, delay);
      if (kind === "cancel") cancel(id);
      if (kind === "fill") { for (let i = 0; i <= id; i++) arm(i, (i * delay) % 41); }
      if (kind === "sweep") { for (let i = delay; i <= id; i++) cancel(i); }
      if (kind === "run") {
        runAt(clock.time + delay);
        const due = [...model].filter(([, at]) => at <= clock.time).sort((a, b) => a[1] - b[1]);
        assert.equal(ran.splice(0).join(), due.map(([id]) => (model.delete(id), id)).join());
      }
      const waking = [...model].filter(([id]) => wakes(id)).map(([, at]) => at);
      assert.equal(scheduler.size, model.size);
      assert.equal(scheduler.nextWake(), Math.min(...waking));
      assert.equal(suls[id].due, model.get(id) ?? Infinity);
      assert.equal(suls[id].pending, model.has(id));
      assert.ok(clock.timer[0] <= Math.min(...model.values()));
      assert.equal(clock.timer[1], [...model.keys()].some((id) => id % 2 === 0));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

Deno.test("a million entries run in order, less those that were cancelled", () => {
  const { scheduler, runAt } = manual();
  const COUNT = 1_000_000;
  const dueOf = (id) => (id * 7919) % COUNT;
  let [ran, last, disorder] = [0, -1, 0];
  const suls = Array.from({ length: COUNT }, (_, id) =>
    new Sul(scheduler, () => {
      if (dueOf(id) <= last || id % 4 === 0) disorder++;
      last = dueOf(id);
      ran++;
    }));
  suls.forEach((sul, id) => sul.scheduleAt(dueOf(id)));
  assert.equal(scheduler.size, COUNT);
  for (let id = 0; id < COUNT; id += 4) suls[id].cancel();
  runAt(COUNT);
  assert.deepEqual([ran, disorder, scheduler.size], [750_000, 0, 0]);
});

Deno.test("putting an entry off does not touch the platform's timer", () => {
  const { clock, scheduler } = manual();
  const sul = new Sul(scheduler, () => {});
  for (let delay = 100; delay < 200; delay++) sul.schedule(delay);
  assert.deepEqual([clock.sets, clock.timer], [1, [100, true]]);
});

Deno.test("an entry that arms itself for now waits for the next run", () => {
  const { clock, scheduler, runAt } = manual();
  let runs = 0;
  const sul = new Sul(scheduler, () => (runs++, sul.schedule(-5)));
  sul.schedule(10);
  runAt(10);
  assert.deepEqual([runs, clock.timer], [1, [10, true]]);
});

Deno.test("an entry can cancel one that is due with it, and a throw stops no other", () => {
  const { scheduler, errors, runAt } = manual();
  const ran = [];
  const suls = [
    () => (suls[1].cancel(), assert.fail("thrown")),
    () => ran.push("cancelled"),
    () => ran.push("last"),
  ].map((callback) => new Sul(scheduler, callback));
  for (const sul of suls) sul.scheduleAt(1);
  runAt(1);
  assert.deepEqual([ran, errors.map(({ message }) => message)], [["last"], ["thrown"]]);
});

Deno.test("Infinity cancels an entry, and a time that is no number is refused", () => {
  const sul = new Sul(manual().scheduler, () => {});
  sul.schedule(5);
  for (const delay of [NaN, undefined]) {
    assert.throws(() => sul.schedule(delay), { code: "invalid_argument" });
  }
  assert.equal(sul.due, 5);
  sul.schedule(Infinity);
  assert.equal(sul.pending, false);
});

simulate("closing a context cancels its entries", async ({ context }) => {
  const sul = new Sul(context.scheduler, () => assert.fail("it ran"));
  sul.schedule(1000);
  await context.close();
  assert.deepEqual([sul.pending, context.scheduler.size], [false, 0]);
});
