import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readlinkSync } from "node:fs";
import { createContext } from "@netrole/net";
import { connect } from "@netrole/ws";
import { REAL_DRIVERS, until, within } from "../../../tests/support/drivers.ts";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { scratch, script } from "../../../tests/support/processes.ts";
import { startWorkers } from "./mod.ts";

const CHAT = new URL("../../../tests/support/worker_chat.ts", import.meta.url);
const moduleOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

/** Runs `fn` on each driver, with the context's log lines and errors in `log`. */
function test(name, fn, drivers = REAL_DRIVERS) {
  for (const driver of drivers) {
    testWith([needs.linux()], `${name} [${driver}]`, async () => {
      const log = [];
      const context = createContext({
        driver,
        log: (_level, line, error) => log.push(`${line} ${error?.message ?? ""}`),
      });
      const shared = new Int32Array(new SharedArrayBuffer(8));
      const start = ({ where, ...options } = {}) =>
        startWorkers(CHAT, { context, count: 2, data: { shared, where }, ...options });
      const unblock = () => (Atomics.store(shared, 0, 1), Atomics.notify(shared, 0));
      try {
        await within(60_000, fn({ context, driver, log, shared, start, unblock }));
      } finally {
        unblock();
        await context.close({ timeout: 0 });
      }
    });
  }
}

async function client(context, port) {
  const socket = await connect(`ws://127.0.0.1:${port}`, { context, maxMessageSize: 16 << 20 });
  const messages = socket[Symbol.asyncIterator]();
  // It gives nothing once the connection has been cut.
  const next = () => messages.next().then(({ value }) => value, () => undefined);
  const send = (...command) => socket.send(JSON.stringify(command));
  const run = async (...command) => (send(...command), assert.equal(await next(), "done"));
  return { socket, next, send, run, index: Number(await next()) };
}

/** A client of the worker at `index`. */
function clientOf(context, { port }, index) {
  return until(async () => {
    const found = await client(context, port).catch(() => undefined);
    if (found?.index === index) return found;
    // One that stays open makes its worker the more crowded, which steers the next away.
  });
}

function clientsOf(context, workers) {
  return Array.fromAsync({ length: workers.count }, (_, i) => clientOf(context, workers, i));
}

test("every message reaches every worker once, in its publisher's order", async (t) => {
  const workers = await t.start({ count: 3 });
  const [publishers, hearers] = [
    await clientsOf(t.context, workers),
    await clientsOf(t.context, workers),
  ];
  for (const hearer of hearers) await hearer.run("subscribe", "room");
  await hearers[1].run("filter", "+");
  for (const { send, index } of publishers) send("count", "room", index, 3000, 100);
  await Promise.all(hearers.map(async ({ next }) => {
    const due = [0, 0, 0];
    for (let i = 0; i < 9000; i++) {
      const [from, number] = (await next()).split(" ");
      assert.equal(Number(number), due[from]++);
    }
  }));
  for (const hearer of hearers) await hearer.run("subscribe", "nothing more came");
  assert.deepEqual(t.log, []);
});

test("a publish crosses only to workers with a subscriber, and metrics add up", async (t) => {
  const workers = await t.start({ count: 3 });
  const [a, b, c] = await clientsOf(t.context, workers);
  await b.run("filter", "世界/+/b");
  await c.run("subscribe", "世界/+/b");
  await a.run("publish", "世界/a/c", "for nobody");
  await a.run("publish", "世界/a/b", "\ufeffé😀");
  assert.equal(await b.next(), "\ufeffé😀");
  const metrics = await workers.metrics();
  assert.deepEqual([metrics.workers, metrics.workers_crossed_total], [3, 1]);
  assert.equal(metrics.connections_open, t.context.metrics.snapshot().connections_open);
  assert.deepEqual(await workers.ask("I am"), ["I am 0", "I am 1", "I am 2"]);
});

test("a message that is larger than the ring crosses whole, as bytes", async (t) => {
  const [a, b] = await clientsOf(t.context, await t.start({ maxQueuedBytes: 1000 }));
  await b.run("subscribe", "bytes");
  const bytes = new Uint8Array(randomBytes(3_000_001));
  a.socket.send(bytes);
  assert.deepEqual(await b.next(), bytes);
});

test("a worker that lags loses only what is past the backlog, and that is reported", async (t) => {
  const workers = await t.start({ maxQueuedBytes: 100_000 });
  const [a, b] = await clientsOf(t.context, workers);
  await b.run("subscribe", "room");
  b.send("block", 0);
  await until(async () => (await workers.ask("")).length === 1);
  await a.run("count", "room", "a", 2000, 1000);
  const [, dropped] = await until(() => /(\d+) messages were dropped/.exec(t.log.join()));
  t.unblock();
  assert.equal(await b.next(), "done");
  for (let i = 0; i < 2000 - dropped; i++) assert.equal((await b.next()).split(" ")[1], `${i}`);
  await a.run("publish", "room", "after");
  assert.equal(await b.next(), "after");
  assert.equal((await workers.metrics()).backplane_dropped_total, Number(dropped));
}, ["linux"]);

for (const death of ["throw", "exit"]) {
  test(`a worker that dies by ${death} has its sockets closed and is replaced`, async (t) => {
    const workers = await t.start();
    const [a, b] = await clientsOf(t.context, workers);
    const bystander = await clientOf(t.context, workers, 1);
    await a.run("subscribe", "room");
    const before = await workers.metrics();
    b.send(death);
    while (await b.next());
    assert.equal(await bystander.next(), undefined);
    const heir = await clientOf(t.context, workers, 1);
    await heir.run("publish", "room", "from the new one");
    assert.equal(await a.next(), "from the new one");
    await heir.run("subscribe", "back");
    await a.run("publish", "back", "to the new one");
    assert.equal(await heir.next(), "to the new one");
    const after = await workers.metrics();
    assert.deepEqual([after.workers, after.workers_replaced_total], [2, 1]);
    assert.ok(after.connections_total > before.connections_total);
    assert.match(t.log.join(), /^Worker 1 died, and is being replaced: .*(timer threw|code 3)/);
  });
}

test("a handler that throws is reported on the main thread, and ends no worker", async (t) => {
  const workers = await t.start({ count: 1 });
  const [a, b] = [await client(t.context, workers.port), await client(t.context, workers.port)];
  a.send("fail");
  await until(() => /Uncaught in .*A handler threw/.test(t.log.join()));
  await b.run("subscribe", "still here");
});

test("closing drains every worker and frees the port", async (t) => {
  const workers = await t.start();
  const { port } = workers;
  const clients = await clientsOf(t.context, workers);
  await workers.close();
  for (const { socket } of clients) assert.equal((await socket.closed).code, 1001);
  await workers.finished;
  await assert.rejects(client(t.context, port), { code: "refused" });
});

test("a worker that is stuck does not hold up the close, and its peers are cut", async (t) => {
  const workers = await t.start();
  const stuck = await clientOf(t.context, workers, 1);
  stuck.send("block", 0);
  await until(async () => (await workers.ask("")).length === 1);
  await workers.close({ timeout: 0 });
  assert.equal(await stuck.next(), undefined);
}, ["linux"]);

test("retired workers take no new peer, and end after their last", async (t) => {
  const workers = await t.start();
  const { port } = workers;
  const a = await client(t.context, port);
  await workers.retire();
  await assert.rejects(client(t.context, port), { code: "refused" });
  await a.run("subscribe", "still served");
  a.socket.close();
  await workers.finished;
});

test("workers share a Unix socket, whose file goes with them", async (t) => {
  using folder = scratch();
  const path = `${folder.path}/chat`;
  const workers = await t.start({ where: { path } });
  assert.deepEqual(workers.addresses, [{ transport: "unix", path }]);
  await using socket = await connect("ws://localhost/", { context: t.context, path });
  assert.match((await socket[Symbol.asyncIterator]().next()).value, /^[01]$/);
  await workers.close({ timeout: 0 });
  assert.ok(!existsSync(path));
});

test("what keeps a module from starting is what startWorkers rejects with", async (t) => {
  const { context } = t;
  const { port } = await t.start({ count: 1 });
  await assert.rejects(t.start({ where: { port } }), { code: "start_failed", message: /in use/ });
  await assert.rejects(t.start({ where: { prot: 1 } }), { code: "invalid_option" });
  await assert.rejects(t.start({ count: 0 }), /"count" must be/);
  await assert.rejects(t.start({ data: () => {} }), /clone/);
  await assert.rejects(startWorkers("chat.ts", { context }), /as a URL/);
  const run = (source) => startWorkers(moduleOf(source), { context, count: 1 });
  await assert.rejects(run("export const a = 1"), /must export by default/);
  await assert.rejects(run("export default () => Deno.exit(4)"), /code 4/);
}, ["linux"]);

test("when no worker is left and none will start, finished rejects", async (t) => {
  const workers = await t.start({ count: 1 });
  const a = await client(t.context, workers.port);
  t.shared[1] = 1;
  a.send("exit");
  await assert.rejects(workers.finished, { code: "no_workers", message: /told not to start/ });
}, ["linux"]);

test("connections spread evenly over workers that share a queue", async (t) => {
  const { port } = await t.start();
  const clients = await Array.fromAsync({ length: 60 }, () => client(t.context, port));
  const first = clients.filter(({ index }) => index === 0).length;
  assert.ok(first >= 15 && first <= 45, `${first} of 60`);
}, ["linux"]);

function program(body, permissions) {
  return script(
    `import { startWorkers } from "@netrole/cluster/workers";
    import { createContext, dropPrivileges } from "@netrole/net";
    ${body}
    console.log("port", workers.port);`,
    permissions,
  );
}

test("deaths leak no descriptor", async (t) => {
  await using child = program(`const context = createContext({ driver: "${t.driver}" });
    const workers = await startWorkers("${CHAT}", { count: 2, context });`);
  const port = Number((await child.waitFor(/port (\d+)/))[1]);
  const held = () =>
    readdirSync(`/proc/${child.pid}/fd`).filter((fd) => {
      try {
        return /socket|eventpoll|eventfd/.test(readlinkSync(`/proc/${child.pid}/fd/${fd}`));
      } catch {
        return false;
      }
    }).length;
  const before = held();
  for (let i = 0; i < 3; i++) {
    const victim = await client(t.context, port);
    victim.send(i % 2 ? "exit" : "throw");
    while (await victim.next());
  }
  await clientsOf(t.context, { port, count: 2 });
  await t.context.close({ timeout: 0 });
  await until(() => held() <= before);
});

test("without FFI, workers share the port through the kernel", async (t) => {
  const body = `const workers = await startWorkers("${CHAT}", { count: 2 });`;
  await using child = program(body, ["--allow-net", "--allow-read"]);
  const workers = { port: Number((await child.waitFor(/port (\d+)/))[1]), count: 2 };
  const [a, b] = await clientsOf(t.context, workers);
  await a.run("subscribe", "room");
  b.send("exit");
  assert.equal(await b.next(), undefined);
  await (await clientOf(t.context, workers, 1)).run("publish", "room", "across");
  assert.equal(await a.next(), "across");
}, ["portable"]);

test("a worker that is stuck has its peers cut, and is replaced", async (t) => {
  const workers = await t.start({ stallTimeout: 2000 });
  const [a, stuck] = await clientsOf(t.context, workers);
  await a.run("subscribe", "room");
  stuck.send("block", 0);
  await until(() => /^Worker 1 died.*"stallTimeout"/.test(t.log.join()));
  if (t.driver === "linux") assert.equal(await stuck.next(), undefined);
  await (await clientOf(t.context, workers, 1)).run("publish", "room", "from the new one");
  assert.equal(await a.next(), "from the new one");
});

for (const driver of REAL_DRIVERS) {
  const name = `workers whose code can no longer be read outlive any number of deaths [${driver}]`;
  testWith([needs.linux(), needs.root()], name, async () => {
    using folder = scratch();
    Deno.writeTextFileSync(`${folder.path}/chat.ts`, `export { default } from "${CHAT}";`);
    await using context = createContext();
    await using child = program(`const context = createContext({ driver: "${driver}" });
      const workers = await startWorkers("file://${folder.path}/chat.ts", { count: 2, context });
      Deno.addSignalListener("SIGTERM", () => workers.close().then(() => Deno.exit(0)));
      dropPrivileges({ user: 65534, group: 65534 });
      await workers.ask("");`);
    const workers = { port: Number((await child.waitFor(/port (\d+)/))[1]), count: 2 };
    for (const death of ["exit", "throw", "reject", "quit"]) {
      // Both at once, so that nobody but the main thread holds the port.
      const [a, b] = await clientsOf(context, workers);
      await a.run("subscribe", "room");
      await b.run("publish", "room", death);
      assert.equal(await a.next(), death);
      for (const { send } of [a, b]) send(death);
      for (const { next } of [a, b]) while (await next());
    }
    const last = await clientsOf(context, workers);
    await until(() => child.stderr.match(/restarts in its old thread/g).length === 8);
    child.kill("SIGTERM");
    for (const { socket } of last) assert.equal((await socket.closed).code, 1001);
    assert.equal((await child.exited).code, 0);
  });
}
