import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { within } from "./drivers.ts";
import { needs, testWith, which } from "./needs.ts";
import { ROOT, run } from "./processes.ts";

/** Set in the process that runs one test: the test's name, and the namespace that was left. */
const INSIDE = JSON.parse(Deno.env.get("NETROLE_NAMESPACE") ?? "null");
const UNSHARE = ["--user", "--map-root-user", "--net"];

let obstacle;

function namespaceObstacle() {
  return obstacle ??= needs.linux() ?? needs.program("ip") ?? needs.program("unshare") ??
    (spawnSync("unshare", [...UNSHARE, "true"]).status === 0 ? "" : "no namespace can be made");
}

function currentNamespace() {
  return Deno.readLinkSync("/proc/self/ns/net");
}

/**
 * A test that runs in a new network namespace, where only loopback is up. It is a process of its
 * own, which loads the test's file (`url`) again and runs `fn` alone.
 */
export function testInNamespace(url, name, fn, missing = []) {
  if (INSIDE) return INSIDE.name === name && setTimeout(() => runInside(fn));
  testWith([namespaceObstacle(), ...missing], name, async () => {
    const deno = [Deno.execPath(), "run", "-A", "--quiet", "--config", `${ROOT}deno.json`];
    const env = { NETROLE_NAMESPACE: JSON.stringify({ name, outside: currentNamespace() }) };
    const result = await run("unshare", [...UNSHARE, ...deno, fileURLToPath(url)], { env });
    assert.equal(result.code, 0, result.stdout + result.stderr);
    assert.match(result.stdout, /^passed$/m);
  });
}

async function runInside(fn) {
  ip("link set lo up");
  await within(60_000, fn());
  console.log("passed");
}

function runIp(args, input) {
  assert(INSIDE && INSIDE.outside !== currentNamespace(), "ip only runs in a test's namespace");
  const result = spawnSync(which("ip"), args, { input, encoding: "utf8", maxBuffer: 2 ** 28 });
  assert.equal(result.status, 0, result.stderr);
  return result.stdout;
}

/** Runs `ip` commands. The event loop stands still meanwhile, so their events pile up. */
export function ip(...commands) {
  runIp(["-batch", "-"], commands.flat().join("\n") + "\n");
}

/** What `ip -j` prints for a command. */
export function ipJson(command) {
  return JSON.parse(runIp(["-j", ...command.split(" ")]) || "[]");
}

/** Makes an interface that is up, with no addresses but these. Its other end is `NAMEp`. */
export function addInterface(name, ...addresses) {
  ip(
    `link add ${name} type veth peer name ${name}p`,
    [name, `${name}p`].flatMap((end) => [`link set ${end} addrgenmode none`, `link set ${end} up`]),
    addresses.map((text) => `address add ${text} dev ${name}${text.includes(":") ? " nodad" : ""}`),
  );
}
