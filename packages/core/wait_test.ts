import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { simulate } from "../../tests/support/scripted.ts";
import { abortable, sleep, withDeadline } from "./wait.ts";

const NEVER = new Promise(() => {});
const expired = () => new Error("too late");

simulate("a sleep ends on the context's clock, or when its signal aborts", async (t) => {
  const controller = new AbortController();
  const woke = sleep(t.context, 250).then(() => t.context.now());
  const stopped = assert.rejects(sleep(t.context, 5000, controller.signal), /stop/);
  await t.network.advance(1000);
  controller.abort(new Error("stop"));
  await stopped;
  assert.deepEqual([await woke, t.context.scheduler.size], [250, 0]);
});

simulate("a deadline aborts its task with its own error, or with the caller's", async (t) => {
  const task = (signal) => abortable(NEVER, signal);
  const late = assert.rejects(withDeadline(t.context, { timeout: 10, expired }, task), /too late/);
  await t.network.advance(10);
  await late;
  const controller = new AbortController();
  const deadline = { timeout: 10, expired, signal: controller.signal };
  const running = withDeadline(t.context, deadline, task);
  controller.abort(new Error("stop"));
  await assert.rejects(running, /stop/);
  await assert.rejects(withDeadline(t.context, deadline, () => assert.fail("it ran")), /stop/);
});

simulate("a wait that is over leaves no timer and no listener behind", async (t) => {
  const { signal } = new AbortController();
  assert.equal(await withDeadline(t.context, { timeout: 10, expired, signal }, () => 5), 5);
  await assert.rejects(abortable(Promise.reject(new Error("own")), signal), /own/);
  await t.network.idle();
  assert.deepEqual([t.context.scheduler.size, getEventListeners(signal, "abort")], [0, []]);
});
