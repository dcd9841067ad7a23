import assert from "node:assert/strict";
import { addInterface, ip, ipJson, testInNamespace } from "../support/namespace.ts";
import { appArgs, Child, run } from "../support/processes.ts";

const test = (name, fn) => testInNamespace(import.meta.url, name, fn);
const args = (...rest) => appArgs("netlink", rest, ["--allow-ffi"]);
const app = (...rest) => run(Deno.execPath(), args(...rest));

test("the app lists links, addresses and routes as ip does", async () => {
  addInterface("e0", "192.0.2.1/24");
  ip("route add default via 192.0.2.9");
  const rows = async (command, ...fields) =>
    JSON.parse((await app(command, "--json")).stdout).map((row) => fields.map((name) => row[name]));
  assert.deepEqual(
    await rows("links", "name", "index", "mtu", "up"),
    ipJson("link").map((link) => [link.ifname, link.ifindex, link.mtu, link.flags.includes("UP")]),
  );
  assert.deepEqual(await rows("addresses", "address", "prefix", "interface"), [
    ["127.0.0.1", 8, "lo"],
    ["192.0.2.1", 24, "e0"],
    ["::1", 128, "lo"],
  ]);
  assert.deepEqual(await rows("routes", "destination", "gateway", "interface"), [
    ["0.0.0.0/0", "192.0.2.9", "e0"],
    ["192.0.2.0/24", null, "e0"],
  ]);
  const { stdout } = await app("routes", "--table", "all");
  assert.match(stdout, /^0.0.0.0\/0 via 192.0.2.9 dev e0$/m);
  assert.match(stdout, /^local 192.0.2.1\/32 dev e0 src 192.0.2.1 table 255$/m);
});

test("the app prints changes until it is interrupted", async () => {
  await using monitor = new Child(Deno.execPath(), args("monitor", "--json"));
  await monitor.waitFor(/Watching/);
  ip("address add 192.0.2.1/24 dev lo");
  const [line] = await monitor.waitFor(/^.*"type":"address".*\n/m);
  assert.equal(JSON.parse(line).address.address, "192.0.2.1");
  monitor.kill("SIGTERM");
  assert.equal((await monitor.exited).code, 0);
});

Deno.test("the app says in one line what is wrong or missing", async () => {
  const misused = await app("link");
  assert.equal(misused.code, 2);
  assert.match(misused.stderr, /^netlink: .*links.*\n$/);
  const sandboxed = await run(Deno.execPath(), appArgs("netlink", ["links"], []));
  assert.equal(sandboxed.code, 1);
  assert.match(sandboxed.stderr, /^netlink: Netlink is not available: .*\n$/);
});
