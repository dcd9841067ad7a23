// Three processes of the client-server app, with clients on each.

import assert from "node:assert/strict";
import { WebSocket } from "ws";
import { until, within } from "../support/drivers.ts";
import { startNats, startRedis } from "../support/engines.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child } from "../support/processes.ts";

async function openClient(port) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/broadcast`);
  const heard = [];
  socket.on("message", (data) => heard.push(String(data))).on("error", () => {});
  await until(() => socket.readyState === WebSocket.OPEN);
  return { socket, heard };
}

async function startApp(stack, flags) {
  const args = appArgs("client-server", ["--port", "0", ...flags]);
  const child = stack.use(new Child(Deno.execPath(), args));
  const [, port] = await child.waitFor(/Listening on \S+:(\d+)/);
  const clients = await Promise.all([1, 2].map(() => openClient(port)));
  stack.defer(() => clients.forEach(({ socket }) => socket.terminate()));
  return { child, clients };
}

let rounds = 0;

/** Waits until every client hears every other, and then has all of them talk at once. */
async function exchange(apps) {
  const clients = apps.flatMap((app) => app.clients);
  const round = ++rounds;
  await until(async () => {
    clients.forEach(({ socket }, from) => socket.send(`probe ${round} ${from}`));
    await new Promise((resolve) => setTimeout(resolve, 50));
    return clients.every(({ heard }) =>
      clients.every((_, from) => heard.includes(`probe ${round} ${from}`))
    );
  });
  const script = (from) => Array.from({ length: 500 }, (_, n) => `${round} ${from} ${n}`);
  clients.forEach(({ socket }, from) => script(from).forEach((text) => socket.send(text)));
  for (const { heard } of clients) {
    for (const from of clients.keys()) {
      await until(() => heard.includes(script(from).at(-1)));
      assert.deepEqual(heard.filter((text) => text.startsWith(`${round} ${from} `)), script(from));
    }
  }
}

/** Runs `disrupt` while a client talks. Some messages may be lost, but none repeated or late. */
async function talkThrough(apps, disrupt) {
  let count = 0;
  const timer = setInterval(() => apps[0].clients[0].socket.send(`through ${count++}`), 2);
  try {
    await disrupt();
    await exchange(apps);
  } finally {
    clearInterval(timer);
  }
  const numbers = ({ heard }) =>
    heard.filter((text) => text.startsWith("through")).map((text) => Number(text.slice(8)));
  for (const got of apps.flatMap((app) => app.clients).map(numbers)) {
    assert.ok(got.length > 0 && got.every((number, at) => at === 0 || number > got[at - 1]));
  }
  await until(() => numbers(apps[0].clients[1]).length === count);
}

const CASES = [
  ["a NATS cluster", "nats-server", () => startNats({ size: 3 }), []],
  ["Redis", "redis-server", startRedis, []],
  ["NATS, with two workers each", "nats-server", startNats, ["--workers", "2"], needs.linux()],
];

for (const [kind, program, start, flags, missing] of CASES) {
  const name = `three apps on ${kind}: once and in order, also after an engine or an app is killed`;
  testWith([needs.program(program), needs.unix(), missing], name, async () => {
    await using engine = await start();
    await using stack = new AsyncDisposableStack();
    const { daemons } = engine;
    // Each app knows two servers of a cluster, so all three cannot be on the same one.
    const urlOf = (n) =>
      daemons.length > 1 ? `${engine.url(n)},${engine.url(n + 1)}` : engine.url();
    const launch = (n) => startApp(stack, ["--backplane", urlOf(n), ...flags]);
    const scenario = async () => {
      const apps = await Promise.all([0, 1, 2].map(launch));
      await exchange(apps);

      const victim = daemons[await engine.busiest?.() ?? 0];
      await talkThrough(apps, async () => {
        await victim.stop();
        await until(() => apps.some(({ child }) => /Lost \w+ at/.test(child.stderr)));
        if (daemons.length === 1) await victim.start();
      });
      assert.ok(apps.some(({ child }) => /Back on/.test(child.stderr)));

      apps.pop().child.kill();
      await exchange(apps);
      apps.push(await launch(2));
      await exchange(apps);

      for (const { child } of apps) child.kill("SIGTERM");
      for (const { child } of apps) assert.equal((await child.exited).code, 0);
    };
    await within(90_000, scenario());
  });
}

Deno.test("the app imports neither the cluster package nor an engine's client without a flag", () => {
  const main = import.meta.resolve("../../apps/client-server/main.ts");
  const { stdout } = new Deno.Command(Deno.execPath(), { args: ["info", "--json", main] })
    .outputSync();
  const { modules } = JSON.parse(new TextDecoder().decode(stdout));
  const loaded = new Set([main]);
  for (const url of loaded) {
    const { dependencies = [] } = modules.find((it) => it.specifier === url) ?? {};
    for (const { code, isDynamic } of dependencies) {
      if (code && !isDynamic) loaded.add(code.specifier);
    }
  }
  assert.ok(loaded.has(import.meta.resolve("@netrole/ws")));
  assert.deepEqual([...loaded].filter((url) => /^npm:|packages\/cluster\//.test(url)), []);
});
