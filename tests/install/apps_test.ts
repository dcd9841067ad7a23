import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { connect } from "@netrole/ws";
import { needs, testWith } from "../support/needs.ts";
import { freePort, ROOT } from "../support/processes.ts";
import { DENO, Project } from "./project.ts";

const APPS = globSync("*/main.ts", { cwd: join(ROOT, "apps") }).map(dirname).sort();

testWith([needs.linux()], "`deno install -g` gives apps that run from any folder", async (t) => {
  using project = new Project();
  const env = { PATH: dirname(DENO) + delimiter + Deno.env.get("PATH") };
  const bin = (app) => join(project.path, "bin", `netrole-${app}`);
  const get = async (url) => (await fetch(url)).text();
  async function serving(app, args, use) {
    await using child = project.start(bin(app), args, { env });
    try {
      await use((await child.waitFor(/Listening on \w+:\/\/([\w.]+:\d+)/))[1]);
    } finally {
      child.kill("SIGTERM");
      await child.exited;
    }
  }

  for (const app of APPS) {
    await t.step(`${app} installs`, async () => {
      await project.run(DENO, [
        ...["install", "-g", "-A", "--root", project.path, "--config", `${ROOT}deno.json`],
        ...["--name", `netrole-${app}`, `${ROOT}apps/${app}/main.ts`],
      ]);
      assert.match(await project.run(bin(app), ["--help"], { env }), /^Usage: /);
    });
  }

  await t.step(
    "client-server has its page, Workers and WebAssembly",
    () =>
      serving("client-server", ["--port", "0", "--workers", "2"], async (host) => {
        assert.match(await project.run(bin("fetch"), [`http://${host}/`], { env }), /<title>/);
        await using socket = await connect(`ws://${host}/echo`);
        const text = "0123456789".repeat(5000);
        socket.send(text);
        assert.equal((await socket[Symbol.asyncIterator]().next()).value, text);
      }),
  );

  await t.step("server has its page, under its supervisor and on threads", () => {
    const mounts = [{ mountpoint: "/", origin: "callback://test-page" }];
    const vhosts = [{ name: "localhost", interface: "127.0.0.1", port: freePort(), mounts }];
    project.write("site/conf", { global: { "count-threads": 2 }, vhosts });
    return serving("server", ["--config", "site"], async () => {
      assert.match(await get(`http://127.0.0.1:${vhosts[0].port}/`), /<title>/);
    });
  });

  await t.step("search has its page and Worker", async () => {
    project.write("notes/needle.txt", "a needle");
    await project.run(bin("search"), ["index", "notes", "--index", "index"], { env });
    await serving("search", ["serve", "--index", "index", "--port", "0"], async (host) => {
      assert.match(await get(`http://${host}/`), /<title>/);
      assert.match(await get(`http://${host}/search?q=needle`), /needle\.txt/);
    });
  });

  await t.step(
    "mqtt has its store's Worker",
    () =>
      serving("mqtt", ["broker", "--port", "0", "--store", "broker.db"], async (host) => {
        const args = ["pub", "-h", `mqtt://${host}`, "-t", "kept", "-m", "hello", "-q", "1"];
        await project.run(bin("mqtt"), args, { env });
      }),
  );
});
