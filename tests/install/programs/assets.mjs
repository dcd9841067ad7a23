// What is more than a plain import: each Worker and page. The arguments name the parts to try.

import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { startWorkers } from "@netrole/cluster/workers";
import { serve } from "@netrole/h1";
import * as mqtt from "@netrole/mqtt";
import { openStore } from "@netrole/mqtt/store";
import { indexDirectory, searchHandler } from "@netrole/search";
import { readConfig, startServer } from "@netrole/server";
import * as webfuse from "@netrole/webfuse";

const get = async (port, path) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();

async function testPage(threads) {
  const mounts = [{ mountpoint: "/", origin: "callback://test-page" }];
  const vhosts = [{ name: "localhost", interface: "127.0.0.1", port: process.env.PORT, mounts }];
  mkdirSync("site", { recursive: true });
  writeFileSync("site/conf", JSON.stringify({ global: { "count-threads": threads }, vhosts }));
  const server = await startServer(readConfig("site"));
  assert.match(await get(process.env.PORT, "/"), /<title>/);
  await server[Symbol.asyncDispose]();
}

const parts = {
  async pages() {
    await testPage(1);
    const server = await webfuse.serve({ port: 0 });
    assert.match(await get(server.port, "/"), /<title>/);
    // The page's script is the text of a class, which must stand alone.
    writeFileSync("provider.mjs", await get(server.port, "/?provider"));
    const { FileProvider } = await import(new URL("provider.mjs", import.meta.url));
    new FileProvider().add("hello.txt", new Blob(["Hello"]));
    await server[Symbol.asyncDispose]();
  },

  async store() {
    const broker = await mqtt.serve({ port: 0, store: await openStore("broker.db") });
    const client = await mqtt.connect(`mqtt://127.0.0.1:${broker.port}`);
    await client.publish("kept", "hello", { qos: 1, retain: true });
    await client[Symbol.asyncDispose]();
    await broker[Symbol.asyncDispose]();
  },

  async search() {
    mkdirSync("notes", { recursive: true });
    writeFileSync("notes/needle.txt", "a needle");
    await indexDirectory("notes", "notes.index");
    const handler = searchHandler({ index: "notes.index" });
    const server = await serve({ port: 0, fetch: handler.fetch });
    assert.match(await get(server.port, "/"), /<title>/);
    assert.match(await get(server.port, "/search?q=needle"), /needle\.txt/);
    await server[Symbol.asyncDispose]();
    await handler[Symbol.asyncDispose]();
  },

  async workers() {
    const workers = await startWorkers(import.meta.resolve("./worker.mjs"), { count: 2 });
    assert.equal(await get(workers.port, "/"), "from a worker");
    await workers[Symbol.asyncDispose]();
    await testPage(2);
  },
};

for (const name of process.argv.slice(2)) await parts[name]();
console.log("ok");
