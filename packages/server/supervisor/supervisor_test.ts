import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect as connectH2 } from "node:http2";
import { connect } from "node:net";
import { createContext } from "@netrole/net";
import { REAL_DRIVERS, until, within } from "../../../tests/support/drivers.ts";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { freePort, ROOT, scratch, script } from "../../../tests/support/processes.ts";
import { supervise } from "./supervisor.ts";

const command = [Deno.execPath(), "run", "-A", "--quiet", `${ROOT}tests/support/supervised.ts`];
const GET = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";

/** `start` supervises `plan`, which a test changes before it reloads. `at(name)` is a socket file. */
function test(name, fn) {
  testWith([needs.linux()], name, async () => {
    using folder = scratch();
    const logged = [];
    await using context = createContext({ log: (_, line) => logged.push(line) });
    const at = (key) => ({ key, path: `${folder.path}/${key}` });
    const plan = { endpoints: [at("a")], data: { text: "one" } };
    const start = (options) =>
      supervise({ context, command, plan: () => structuredClone(plan), ...options });
    await within(90_000, fn({ at, plan, start, logged }));
  });
}

async function open({ path, host, port }) {
  const socket = connect(path ? { path } : { host, port });
  await once(socket, "connect");
  return socket;
}

async function ask(socket) {
  socket.write(GET);
  return String(await once(socket, "data"));
}

async function get(endpoint) {
  const socket = await open(endpoint);
  return (await ask(socket).finally(() => socket.destroy())).split("\r\n\r\n")[1];
}

function gone(pid) {
  return until(() => !existsSync(`/proc/${pid}`));
}

for (const driver of REAL_DRIVERS) {
  test(`an old process answers idle connections once more, and then ends [${driver}]`, async ({ at, plan, start }) => {
    plan.data.driver = driver;
    await using supervisor = await start();
    const old = supervisor.pid;
    const [silent, used] = [await open(at("a")), await open(at("a"))];
    assert.doesNotMatch(await ask(used), /connection: close/);
    plan.data.text = "two";
    await supervisor.reload();
    assert.equal(await get(at("a")), "two");
    for (const socket of [used, silent]) {
      assert.match(await ask(socket), /connection: close\r\n[^]*one$/);
      socket.destroy();
    }
    await gone(old);
    assert.equal(await get(at("a")), "two");
  });
}

test("a reload binds new sockets and releases dropped ones, and closing releases all", async ({ at, plan, start }) => {
  await using supervisor = await start();
  plan.endpoints = [at("b")];
  plan.data.ballast = "x".repeat(3_000_000);
  await supervisor.reload();
  assert.equal(await get(at("b")), "one");
  assert.equal(existsSync(at("a").path), false);
  const { pid } = supervisor;
  await supervisor.close();
  assert.deepEqual([at("b").path, `/proc/${pid}`].filter(existsSync), []);
  await assert.rejects(supervisor.reload(), { code: "invalid_state" });
});

test("an h2 client of an old process is answered and sent GOAWAY", async ({ plan, start }) => {
  const port = freePort();
  plan.endpoints = [{ key: "tcp", port }];
  await using supervisor = await start();
  const old = supervisor.pid;
  const session = connectH2(`http://127.0.0.1:${port}`);
  const request = async () => (await session.request().end().toArray()).join("");
  assert.equal(await request(), "one");
  plan.data.text = "two";
  await supervisor.reload();
  const told = once(session, "goaway");
  assert.equal(await request(), "one");
  await told;
  session.close();
  await gone(old);
});

test("a reload that fails says why, and leaves the old process and its sockets", async ({ at, plan, start }) => {
  await using supervisor = await start();
  const { pid } = supervisor;
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const failures = [
    [{ data: { fail: "No such key." } }, { code: "start_failed", message: "No such key." }],
    [{ data: { exit: 3 } }, /exited with code 3 before it was ready/],
    [{ data: "x".repeat(9_000_000) }, { code: "invalid_argument" }],
    [{ endpoints: [at("b"), { key: "c", port: taken.addr.port }] }, { code: "address_in_use" }],
  ];
  for (const [change, error] of failures) {
    Object.assign(plan, { endpoints: [at("b")] }, change);
    await assert.rejects(supervisor.reload(), error);
    assert.equal(existsSync(at("b").path), false);
    assert.deepEqual([supervisor.pid, await get(at("a"))], [pid, "one"]);
  }
});

test("a process that is never ready is killed", async ({ at, plan, start }) => {
  plan.data.hang = true;
  await assert.rejects(start({ startTimeout: 300 }), { code: "start_timeout" });
  assert.equal(existsSync(at("a").path), false);
});

test("a process that dies is restarted on the last good plan, and clients wait for it", async ({ at, plan, start, logged }) => {
  await using supervisor = await start({ backoff: [10, 20] });
  plan.data = { fail: "Bad." };
  for (const delay of [10, 20]) {
    const { pid } = supervisor;
    Deno.kill(pid, "SIGKILL");
    await gone(pid);
    assert.equal(await get(at("a")), "one");
    await until(() => supervisor.pid);
    assert.match(logged.shift(), new RegExp(`killed by SIGKILL. Starting another in ${delay} ms`));
  }
});

test("a WebSocket outlives a reload, until more than maxRetired processes wait", async ({ plan, start, logged }) => {
  const port = freePort();
  plan.endpoints = [{ key: "tcp", port, host: "127.0.0.1" }];
  await using supervisor = await start({ maxRetired: 1 });
  const join = async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    await once(socket, "open");
    return socket;
  };
  const oldest = await join();
  plan.data.text = "two";
  await supervisor.reload();
  oldest.send("?");
  assert.equal((await once(oldest, "message"))[0].data, "one ?");
  const closes = [oldest, await join()].map((socket) => once(socket, "close"));
  await supervisor.reload();
  assert.equal((await closes[0])[0].code, 1001);
  assert.match(logged.shift(), /more than "maxRetired" \(1\)/);
  await supervisor.close();
  assert.equal((await closes[1])[0].code, 1001);
});

testWith([needs.linux()], "a missing permission is named", async () => {
  await using child = script(
    `import { supervise } from "${new URL("supervisor.ts", import.meta.url)}";
    await supervise({ plan: () => ({ endpoints: [] }) }).catch((error) => console.log(error.message));`,
    ["--allow-ffi", "--allow-read", "--allow-write", "--allow-net"],
  );
  assert.match((await child.exited).stdout, /cannot run here: it needs --allow-run --allow-env\./);
});
