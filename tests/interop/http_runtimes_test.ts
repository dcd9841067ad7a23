// HTTP and WebSocket on Node and Bun, whose Fetch classes differ from Deno's.

import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onBun, onNode } from "../bench/programs.ts";
import { needs, testWith } from "../support/needs.ts";
import { ROOT, run } from "../support/processes.ts";

const PROGRAM = `
import assert from "node:assert/strict";
import zlib from "node:zlib";
import { connect as connectHttp } from "@netrole/h1";
import { connect, serve, upgrade } from "@netrole/ws";

const TEXT = "hello".repeat(999);
const CODINGS = { gzip: zlib.gzipSync, br: zlib.brotliCompressSync, deflate: zlib.deflateSync };
const echo = { compression: true, message: (socket, data) => socket.send(data) };
const server = await serve({
  port: 0,
  fetch(request) {
    const [, route, coding] = new URL(request.url).pathname.split("/");
    if (route === "echo") return upgrade(request, echo);
    if (route === "type") return new Response(request.headers.get("content-type"));
    if (route === "proxy") return fetch(origin + "/encoded/" + coding);
    return new Response(CODINGS[coding](TEXT), { headers: { "content-encoding": coding } });
  },
});
const origin = "http://127.0.0.1:" + server.port;

const http = await connectHttp(origin);
const typed = await http.fetch("/type", { method: "POST", body: "<p>" });
assert.equal(typed.headers.get("content-type"), "text/plain;charset=UTF-8");
assert.equal(await typed.text(), "text/plain;charset=UTF-8");
for (const coding of Object.keys(CODINGS)) {
  const response = await http.fetch("/proxy/" + coding);
  assert.deepEqual([response.headers.get("content-encoding"), await response.text()], [null, TEXT]);
}
const socket = await connect(origin + "/echo", { compression: true });
socket.send(TEXT);
socket.close();
assert.deepEqual(await Array.fromAsync(socket), [TEXT]);
await server.close();
`;

/** Two workers share a port and a topic, and one that dies is replaced. */
const WORKERS = `
import assert from "node:assert/strict";
import { isMainThread } from "node:worker_threads";
import { startWorkers } from "@netrole/cluster/workers";
import { connect, serve } from "@netrole/ws";

export default ({ index }) => serve({
  port: 0,
  open: (socket) => (socket.subscribe("all"), socket.send(String(index))),
  message: (socket, data) => data === "die" ? process.exit(1) : socket.publish("all", data),
});

if (isMainThread) {
  const workers = await startWorkers(import.meta.url, { count: 2 });
  const next = async (socket) => {
    for await (const data of socket) return data;
  };
  const reach = async (index) => {
    for (;;) {
      const socket = await connect("ws://127.0.0.1:" + workers.port).catch(() => {});
      if (socket && await next(socket) === index) return socket;
      socket?.close();
    }
  };
  const [a, b] = [await reach("0"), await reach("1")];
  b.send("die");
  await b.closed;
  (await reach("1")).send("across");
  assert.equal(await next(a), "across");
  await workers.close();
}
`;

/** Copies the packages into `folder`, where they resolve as npm packages do. */
function linkPackages(folder) {
  mkdirSync(join(folder, "node_modules/@netrole"), { recursive: true });
  for (const each of readdirSync(join(ROOT, "packages"))) {
    const copy = join(folder, each);
    cpSync(join(ROOT, "packages", each), copy, { recursive: true });
    const { name, exports } = JSON.parse(readFileSync(join(copy, "deno.json"), "utf8"));
    writeFileSync(join(copy, "package.json"), JSON.stringify({ name, type: "module", exports }));
    symlinkSync(copy, join(folder, "node_modules", name));
  }
}

const RUNTIMES = {
  Node: () => [...onNode("").command.slice(0, -1), "--experimental-strip-types"],
  Bun: () => [...onBun("").command.slice(0, -1), "--no-install"],
};

const CASES = [
  ["serves, proxies and exits", PROGRAM, /^$/],
  ["runs workers", WORKERS, /^netrole error: Worker 1 died.*\n$/],
];

for (const [name, command] of Object.entries(RUNTIMES)) {
  for (const [what, source, log] of CASES) {
    testWith([needs.linux(), needs.program("npm")], `${name} ${what}`, async () => {
      const folder = Deno.makeTempDirSync();
      try {
        linkPackages(folder);
        writeFileSync(join(folder, "main.mjs"), source);
        const [program, ...args] = command();
        const { code, stderr } = await run(program, [...args, join(folder, "main.mjs")]);
        assert.match(stderr, log);
        assert.equal(code, 0);
      } finally {
        Deno.removeSync(folder, { recursive: true });
      }
    });
  }
}
