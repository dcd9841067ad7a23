// The server with "count-threads".

import assert from "node:assert/strict";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ConfigError } from "@netrole/server";
import { createContext } from "@netrole/net";
import { connect } from "@netrole/ws";
import { Authority } from "../support/certificates.ts";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { configFolder, serveConfig, talk } from "../support/lwsws.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child } from "../support/processes.ts";

/** A plugin that greets with its thread, and ends that thread when told to. */
const PLUGIN = `import process from "node:process";
import { threadId } from "node:worker_threads";
export default {
  name: "thread",
  open(socket) {
    socket.subscribe("all");
    socket.send(process.pid + "/" + threadId);
  },
  message: (socket, data) => data === "die" ? process.exit(1) : socket.publish("all", data),
};`;

const site = (vhost = {}, global = {}) => ({
  global: { "count-threads": 2, "plugin-dir": "plugins", ...global },
  vhosts: [vhost],
  files: { "plugins/thread.js": PLUGIN },
});

async function open(url, protocol, options) {
  const socket = await connect(url, { protocols: [protocol], ...options });
  const messages = socket[Symbol.asyncIterator]();
  return { socket, next: () => messages.next().then(({ value }) => value, () => undefined) };
}

/** A client on each of two threads. */
async function onEachThread(url, options) {
  const clients = new Map();
  await until(async () => {
    const client = await open(url, "thread", options);
    const thread = await client.next();
    clients.set(thread, { ...client, thread });
    return clients.size === 2;
  });
  return [...clients.values()];
}

testOn(REAL_DRIVERS, "threads are one mirror, one status and one set of metrics", async (t) => {
  const { context } = t;
  const names = ["thread", "lws-mirror-protocol", "lws-status", "lws-server-status"];
  await using server = await serveConfig(
    context,
    site({
      "ws-protocols": names.map((name) => ({ [name]: { "update-ms": "50" } })),
      "mounts": [{ mountpoint: "/metrics", origin: "callback://prometheus" }],
    }),
  );
  const url = `ws://127.0.0.1:${server.port}`;
  await onEachThread(url, { context });
  const many = (protocol) =>
    Array.fromAsync({ length: 12 }, () => open(url, protocol, { context }));
  const mirrors = await many("lws-mirror-protocol");
  mirrors[0].socket.send("drawn");
  for (const { next } of mirrors) assert.equal(await next(), "drawn");
  for (const { next } of await many("lws-status")) {
    await until(async () => JSON.parse(await next()).conns.length === 12);
  }
  const status = await open(url, "lws-server-status", { context });
  const opened = context.metrics.snapshot().connections_open;
  const [totals] = JSON.parse(await status.next()).i.contexts;
  assert.equal(totals.wsi_alive - totals.listen_wsi, opened);
  const text = await talk(server.port, "GET /metrics HTTP/1.0\r\n\r\n");
  assert.match(text, new RegExp(`^netrole_connections_open ${opened + 1}$`, "m"));
  assert.match(text, /^netrole_workers 2$/m);
}, [needs.linux()]);

testOn(["linux"], "vhosts of one name on two ports keep their topics apart", async (t) => {
  const options = { context: t.context };
  const vhosts = [{ name: "same" }, { name: "same" }];
  await using server = await serveConfig(t.context, { ...site(), vhosts });
  const [[a, b], [c, d]] = await Array.fromAsync(
    server.listeners,
    ({ port }) => onEachThread(`ws://127.0.0.1:${port}`, options),
  );
  a.socket.send("first port");
  assert.equal(await b.next(), "first port");
  c.socket.send("second port");
  assert.equal(await d.next(), "second port");
  d.socket.send("back");
  assert.equal(await c.next(), "back");
});

testOn(["linux"], "a fault that a thread finds is a ConfigError with its place", async (t) => {
  const faulty = site({ "ws-protocols": [{ "lws-server-status": { "update-ms": "1" } }] });
  const error = await serveConfig(t.context, faulty).catch((it) => it);
  assert.ok(error instanceof ConfigError);
  assert.deepEqual([error.code, error.place.file], ["invalid_config", "conf"]);
  assert.match(error.message, /^conf:\d+: "lws-server-status" cannot start/);
});

testWith(
  [needs.linux(), needs.root()],
  "supervised threads drop privileges, outlive a death, reload and drain",
  async () => {
    const authority = new Authority();
    const { cert, key } = authority.issue();
    const vhost = { "host-ssl-cert": "cert", "host-ssl-key": "key", "access-log": "logs/access" };
    using folder = configFolder(site(vhost, { uid: "48", gid: "49" }));
    // Only root can read the keys, the plugin and the log.
    for (const [name, pem] of Object.entries({ cert, key })) {
      writeFileSync(join(folder.path, name), pem);
    }
    chmodSync(folder.path, 0o700);
    await using context = createContext();
    await using app = new Child(Deno.execPath(), appArgs("server", ["--config", folder.path]));
    const url = `wss://localhost:${(await app.waitFor(/Listening on \S+:(\d+)\n/))[1]}`;
    const options = { context, tls: { ca: authority.cert } };

    const [victim, survivor] = await onEachThread(url, options);
    const pid = victim.thread.split("/")[0];
    assert.match(readFileSync(`/proc/${pid}/status`, "utf8"), /^Uid:\s+48\s+48\s+48/m);
    victim.socket.send("die");
    assert.equal(await victim.next(), undefined);
    const heir = (await onEachThread(`${url}/later`, options))
      .find(({ thread }) => thread !== survivor.thread);
    heir.socket.send("from the heir");
    assert.equal(await survivor.next(), "from the heir");
    await app.waitFor(/restarts in its old thread/);
    const later = () => readFileSync(join(folder.path, "logs/access"), "utf8").match(/later/g);
    await until(() => later()?.length >= 2);

    app.kill("SIGHUP");
    const [, next] = await app.waitFor(/Reloaded. Process (\d+)/);
    const fresh = await onEachThread(url, options);
    for (const { thread } of fresh) assert.equal(thread.split("/")[0], next);
    survivor.socket.send("still served");
    assert.equal(await heir.next(), "still served");

    for (let death = 0; death < 2; death++) {
      const both = await onEachThread(url, options);
      const doomed = both.find(({ thread }) => thread !== fresh[1].thread);
      assert.equal(doomed.thread.split("/")[0], next);
      doomed.socket.send("die");
      assert.equal(await doomed.next(), undefined);
    }

    app.kill("SIGTERM");
    for (const { socket } of [heir, survivor, fresh[1]]) {
      assert.equal((await socket.closed).code, 1001);
    }
    assert.equal((await app.exited).code, 0);
  },
);
