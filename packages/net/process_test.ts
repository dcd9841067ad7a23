// What a driver means for its process: staying alive, permissions, descriptors and privileges.

import assert from "node:assert/strict";
import { delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { run, scratch, script } from "../../tests/support/processes.ts";
import { checkDenoVersion } from "./create_context.ts";

const prelude = (driver) => `
  import { createContext, dial, dropPrivileges, listen } from "@netrole/net";
  const context = createContext({ driver: "${driver}" });
  const echo = { name: "echo", data: (wsi, bytes) => (wsi.write(bytes), bytes.length) };
  const roles = [{ name: "echo", bind: () => ({ accept: (wsi) => wsi.become(echo) }) }];
`;

async function output(driver, source, permissions) {
  await using child = script(prelude(driver) + source, permissions);
  const { stdout, stderr } = await child.exited;
  return (stdout + stderr).trim();
}

async function cpuTicks(pid) {
  const fields = (await Deno.readTextFile(`/proc/${pid}/stat`)).split(") ")[1].split(" ");
  return Number(fields[11]) + Number(fields[12]);
}

async function assertEchoes(peer) {
  peer.send("hello");
  assert.equal(await peer.readThrough("hello"), "hello");
}

testOn(REAL_DRIVERS, "the process exits once nothing is open", async ({ driver }) => {
  const source = `
    const listener = await listen({ context, port: 0, roles });
    const wsi = await dial({ context, port: listener.port }, echo, undefined);
    wsi.setTimeout(3_600_000);
    setTimeout(() => listener.close().then(() => console.log("closed")), 50);`;
  assert.equal(await output(driver, source), "closed");
});

testOn(REAL_DRIVERS, "an unref'd listener serves, and lets the process exit", async (t) => {
  await using child = script(`${prelude(t.driver)}
    const listener = await listen({ context, port: 0, roles });
    listener.unref();
    console.log(listener.port);
    await Deno.stdin.read(new Uint8Array(1));`);
  const peer = await Peer.dial({ context: t.context, port: Number(await child.waitFor(/\d+/)) });
  await assertEchoes(peer);
  peer.wsi.close();
  await child.endInput();
  assert.equal((await child.exited).code, 0);
});

testOn(REAL_DRIVERS, "out of descriptors, a listener neither dies nor spins", async (t) => {
  await using child = script(`${prelude(t.driver)}
    console.log((await listen({ context, port: 0, roles })).port);`);
  const port = Number(await child.waitFor(/\d+/));
  const open = [...Deno.readDirSync(`/proc/${child.pid}/fd`)].length;
  assert.equal((await run("prlimit", [`--pid=${child.pid}`, `--nofile=${open + 5}`])).code, 0);
  const dial = () => Peer.dial({ context: t.context, port }).catch(() => undefined);
  const peers = await Promise.all(Array.from({ length: 30 }, dial));
  await delay(200);
  const before = await cpuTicks(child.pid);
  await delay(1000);
  assert.ok(await cpuTicks(child.pid) - before < 25, "it spins");
  for (const peer of peers) peer?.wsi.abort();
  await until(async () => {
    const peer = await dial();
    peer?.send("back");
    return peer && await until(() => peer.text || peer.reason || peer.ended) === "back";
  });
}, [needs.linux(), needs.program("prlimit")]);

testOn(REAL_DRIVERS, "Deno's network permission binds the driver", async ({ driver, context }) => {
  const { port } = await Peer.listen({ context });
  const source = `
    const code = (promise) => promise.then(() => "ok", (error) => error.code);
    console.log(await code(listen({ context, port: 0, roles })));
    console.log(await code(dial({ context, port: ${port} }, echo, undefined)));
    console.log(await code(dial({ context, host: "localhost", port: ${port} }, echo, undefined)));
    console.log(await code(listen({ context, path: "netrole.sock", roles })));
    Deno.exit();`;
  const outcomes = async (...flags) =>
    (await output(driver, source, ["--allow-ffi", ...flags])).split(/\r?\n/);
  const no = "permission_denied";
  assert.deepEqual(await outcomes(), [no, no, no, no]);
  assert.deepEqual(await outcomes(`--allow-net=localhost:${port}`), [no, no, "ok", no]);
  assert.deepEqual(await outcomes("--allow-net", "--deny-net=127.0.0.1,[::1]"), [no, no, no, no]);
  assert.deepEqual(await outcomes("--allow-net"), ["ok", "ok", "ok", no]);
}, [needs.unix()]);

testOn(REAL_DRIVERS, "a Unix socket needs the permissions that Deno itself asks", async (t) => {
  using folder = scratch();
  const source = `
    const outcome = (task) => Promise.try(task).then(() => "allowed", () => "refused");
    const path = "${folder.path}/socket";
    console.log(await outcome(async () => (await listen({ context, path, roles })).close()));
    console.log(await outcome(() => Deno.listen({ transport: "unix", path }).close()));`;
  const files = ["--allow-ffi", "--allow-read", "--allow-write"];
  assert.match(await output(t.driver, source, files), /^(allowed|refused)\n\1$/);
  assert.equal(await output(t.driver, source, [...files, "--allow-net"]), "allowed\nallowed");
}, [needs.unix()]);

testWith([needs.linux()], "auto takes the Linux driver only if FFI is granted", async () => {
  assert.equal(await output("auto", "console.log(context.driver)", []), "portable");
  assert.equal(await output("auto", "console.log(context.driver)", ["--allow-ffi"]), "linux");
  assert.match(await output("linux", "", []), /needs --allow-ffi/);
});

testOn(REAL_DRIVERS, "privileges are dropped after binding, in every thread", async (t) => {
  await using child = script(`${prelude(t.driver)}
    const listener = await listen({ context, port: 0, roles });
    dropPrivileges({ user: "nobody" });
    console.log(listener.port);`);
  const port = Number(await child.waitFor(/\d+/));
  await assertEchoes(await Peer.dial({ context: t.context, port }));
  for (const { name } of Deno.readDirSync(`/proc/${child.pid}/task`)) {
    const status = Deno.readTextFileSync(`/proc/${child.pid}/task/${name}/status`);
    assert.match(status, /^Uid:(\t65534){4}\nGid:(\t65534){4}\n.*\nGroups:\t65534 *$/m);
  }
}, [needs.linux(), needs.root()]);

testWith([needs.linux()], "an unknown user or group is named", async () => {
  assert.match(
    await output("auto", `dropPrivileges({ user: "no-one" })`),
    /no user called "no-one"/,
  );
  assert.match(await output("auto", `dropPrivileges({ group: "none-such" })`), /no group called/);
});

Deno.test("a Deno before 2.8 is refused", () => {
  assert.throws(() => checkDenoVersion("2.7.14"), /needs Deno 2.8 or later, and this is 2.7.14/);
  for (const version of ["2.8.0", "2.10.1", "3.0.0"]) checkDenoVersion(version);
});
