import assert from "node:assert/strict";
import { ALL_DRIVERS, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { script } from "../../tests/support/processes.ts";
import { connect, every, lines, onSignal, serve, spawn, wake, wakeupPipe } from "./mod.ts";

const MEMORY = ["memory"];

testOn(ALL_DRIVERS, "sockets that are ready together run by priority", async ({ context }) => {
  const accepted = [];
  const { port } = await serve({ context, port: 0, open: (socket) => accepted.push(socket) });
  const order = [];
  for (const priority of [-5, 0, 7, 3]) {
    await connect({ context, port, priority, message: () => order.push(priority) });
  }
  await until(() => accepted.length === 4);
  for (let round = 0; round < 3; round++) {
    for (const socket of accepted) socket.send("x");
    await until(() => order.length === 4);
    const handled = order.splice(0);
    // Deno takes an extra turn to start on a socket that it has just made.
    if (round > 0) assert.deepEqual(handled, [7, 3, 0, -5]);
  }
});

testOn(MEMORY, "timers that are due together run by priority", async ({ context, network }) => {
  const order = [];
  for (const priority of [-1, 0, 2]) every(10, () => order.push(priority), { context, priority });
  await network.advance(10);
  assert.deepEqual(order, [2, 0, -1]);
});

testOn(MEMORY, "a timer keeps its beat after a throw, until closed", async (given) => {
  const { context, network, errors } = given;
  const times = [];
  const timer = every(250, () => assert.notEqual(times.push(context.now()), 2), { context });
  await network.advance(1000);
  timer.close();
  await network.advance(1000);
  assert.deepEqual(times, [250, 500, 750, 1000]);
  assert.equal(errors.splice(0).length, 1);
  assert.equal(context.scheduler.size, 0);
});

testOn(MEMORY, "beats during a slow handler make one more call", async ({ context, network }) => {
  const slow = Promise.withResolvers();
  let calls = 0;
  every(10, () => (calls++, slow.promise), { context });
  await network.advance(105);
  slow.resolve();
  await network.idle();
  assert.equal(calls, 2);
});

testOn(ALL_DRIVERS, "a worker wakes the context, and its last wake is heard", async (given) => {
  const count = new Int32Array(new SharedArrayBuffer(4));
  let seen = 0;
  const pipe = wakeupPipe(() => seen = Atomics.load(count, 0), { context: given.context });
  const source = `import { wake } from "${import.meta.resolve("./wakeup.ts")}";
    onmessage = ({ data: [handle, count] }) => {
      for (let i = 0; i < 5000; i++) Atomics.add(count, 0, 1), wake(handle);
    };`;
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(source)}`, {
    type: "module",
  });
  worker.postMessage([pipe.handle, count]);
  await until(() => seen === 5000).finally(() => worker.terminate());
  pipe.close();
  assert.equal(wake(pipe.handle), false);
});

for (const permissions of [[], ["--allow-ffi"]]) {
  testWith([needs.unix()], `a signal watch holds the process open [${permissions}]`, async () => {
    await using child = script(
      `import { every, onSignal, wakeupPipe } from "@netrole/raw";
      every(1000, () => {}).unref();
      wakeupPipe(() => {}).unref();
      let count = 0;
      const watch = onSignal("SIGHUP", () => (console.log("got", ++count), count < 2 || watch.close()));
      console.log("got 0");`,
      permissions,
    );
    for (const count of [0, 1]) {
      await child.waitFor(`got ${count}`);
      child.kill("SIGHUP");
    }
    assert.deepEqual(await child.exited, { code: 0, stdout: "got 0\ngot 1\ngot 2\n", stderr: "" });
  });
}

testOn(REAL_DRIVERS, "a signal that cannot be watched is refused", ({ context }) => {
  assert.throws(() => onSignal("HUP", () => {}, { context }), /no signal "HUP"/);
  assert.throws(() => onSignal("SIGKILL", () => {}, { context }), { code: "invalid_argument" });
});

testOn(MEMORY, "a capability that the driver lacks is refused by name", async ({ context }) => {
  assert.throws(() => onSignal("SIGHUP", () => {}, { context }), /memory driver has no "signals"/);
  await assert.rejects(spawn("cat", { context }), /memory driver has no "processes"/);
});

testOn(REAL_DRIVERS, "a child's pipes are sockets", async ({ context }) => {
  const framed = { framing: lines() };
  await using child = await spawn("/bin/sh", {
    context,
    args: ["-c", 'read x; echo "$x $A$HOME"; echo oops >&2; /bin/cat; exit 3'],
    env: { A: "$(b)" },
    clearEnv: true,
    stdin: framed,
    stdout: framed,
    stderr: framed,
  });
  child.stdin.send("one");
  child.stdin.send("two");
  child.stdin.end();
  assert.deepEqual(await child.exited, { code: 3, signal: null });
  assert.deepEqual(await Array.fromAsync(child.stdout), ["one $(b)", "two"]);
  assert.deepEqual(await Array.fromAsync(child.stderr), ["oops"]);
}, [needs.unix()]);

testOn(REAL_DRIVERS, "a kill reaches the child's own children", async ({ context }) => {
  const args = ["-c", "sleep 100 & echo started; wait"];
  await using child = await spawn("/bin/sh", { context, args });
  await child.stdout.read();
  child.kill();
  assert.deepEqual(await child.exited, { code: null, signal: "SIGTERM" });
  // The pipe only ends once `sleep` has let go of it too.
  assert.equal(await child.stdout.read(), undefined);
}, [needs.unix()]);

testOn(REAL_DRIVERS, "a program that is not there is named", async ({ context }) => {
  const expected = { code: "not_found", message: /Cannot run \/no\/such/ };
  await assert.rejects(spawn("/bin/sh", { context, env: { PORT: 80 } }), /"env" needs.*"PORT"/);
  await assert.rejects(spawn("/no/such", { context }), expected);
});
