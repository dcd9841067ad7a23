import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { WebSocket } from "ws";
import { readConfig, startServer } from "@netrole/server";
import { parsePolicy } from "@netrole/ss/policy";
import { serve } from "@netrole/ss/server";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { freePort, run, scratch } from "../support/processes.ts";

const policyOf = (keys) => parsePolicy({ s: { it: { server: true, ...keys } } });
const message = (stream, bytes) =>
  stream.send(`${stream.kind} ${stream.getMetadata("path")} ${new TextDecoder().decode(bytes)}`);

testOn(REAL_DRIVERS, "a stream type binds to a vhost of the web server", async ({ context }) => {
  using folder = scratch();
  const port = freePort();
  const mounts = [{ mountpoint: "/api", origin: "callback://secure-streams" }];
  const files = {
    conf: JSON.stringify({
      global: { "plugin-dir": "." },
      vhosts: [{ name: "shop", interface: "127.0.0.1", port, mounts }],
    }),
    "streams.ts": `export { vhostStreams as default } from "${
      import.meta.resolve("@netrole/ss/server")
    }";`,
  };
  for (const [name, text] of Object.entries(files)) {
    Deno.writeTextFileSync(join(folder.path, name), text);
  }
  await using _web = await startServer(readConfig(folder.path), { context });
  const url = `127.0.0.1:${port}/api/a`;
  const post = () => fetch(`http://${url}`, { method: "POST", body: "hi" });
  const unbound = await post();
  assert.equal(unbound.status, 503);
  await unbound.body?.cancel();

  const policy = policyOf({ endpoint: "!shop", ws_subprotocol: "chat" });
  await using _bound = await serve(policy, "it", { context, message });
  assert.equal(await (await post()).text(), "transaction /api/a hi");
  const socket = new WebSocket(`ws://${url}`, "chat");
  await once(socket, "open");
  socket.send("hi");
  assert.equal(String((await once(socket, "message"))[0]), "ws /api/a hi");
  socket.close();
  await once(socket, "close");
});

testOn(
  REAL_DRIVERS,
  "curl reaches an h2 type on a Unix socket in both versions",
  async ({ context }) => {
    using folder = scratch();
    const path = join(folder.path, "s");
    const policy = policyOf({ protocol: "h2", endpoint: `+${path}` });
    await using _ = await serve(policy, "it", { context, message });
    for (const version of ["--http1.1", "--http2-prior-knowledge"]) {
      const { stdout } = await run("curl", [
        "-s",
        version,
        "--unix-socket",
        path,
        "-d",
        "hi",
        "http://localhost/a",
      ]);
      assert.equal(stdout, "transaction /a hi");
    }
  },
  [needs.program("curl"), needs.unix()],
);

testOn(REAL_DRIVERS, "an endpoint may name an interface", async ({ context }) => {
  await using server = await serve(policyOf({ endpoint: "lo", port: 0 }), "it", {
    context,
    message,
  });
  assert.equal(await (await fetch(`http://127.0.0.1:${server.port}/a`)).text(), "transaction /a ");
}, [needs.linux()]);
