import assert from "node:assert/strict";
import { constants, openSync } from "node:fs";
import { ALL_DRIVERS, REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { ROOT, run, scratch, script } from "../../tests/support/processes.ts";
import { join, lines, open, raw, serveConnection } from "./mod.ts";

const framing = lines();
const shout = raw({ framing, message: (socket, line) => socket.send(line.toUpperCase()) });

function streamPairs() {
  const [there, back] = [new TransformStream(), new TransformStream()];
  return [
    { readable: back.readable, writable: there.writable },
    { readable: there.readable, writable: back.writable },
  ];
}

async function connPair() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return await Promise.all([Deno.connect(listener.addr), listener.accept()]);
}

async function assertShouts(socket, served) {
  socket.send("hello");
  socket.end();
  assert.deepEqual(await Array.fromAsync(socket), ["HELLO"]);
  assert.equal((await socket.closed).code, "done");
  await served;
}

testOn(ALL_DRIVERS, "a pair of streams is a connection for any role", async ({ context }) => {
  const [near, far] = streamPairs();
  const served = serveConnection(far, { context, roles: [shout] });
  await assertShouts(await open(near, { context, framing }), served);
});

testOn(REAL_DRIVERS, "a Deno.Conn keeps its addresses and half-close", async ({ context }) => {
  const [near, far] = await connPair();
  const socket = await open(near, { context, framing });
  assert.deepEqual(socket.remoteAddress, far.localAddr);
  await assertShouts(socket, serveConnection(far, { context, roles: [shout] }));
});

testOn(REAL_DRIVERS, "two sources of different kinds can be joined", async ({ context }) => {
  const [client, first] = streamPairs();
  const [second, server] = await connPair();
  const served = serveConnection(server, { context, roles: [shout] });
  const joined = join(first, second, { context });
  await assertShouts(await open(client, { context, framing }), served);
  assert.equal((await joined).code, "done");
});

testOn(REAL_DRIVERS, "a socket's descriptor can be adopted", async ({ context }) => {
  const libc = Deno.dlopen("libc.so.6", {
    socketpair: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  });
  const fds = new Int32Array(2);
  libc.symbols.socketpair(1, 1 | 0o2000000, 0, fds);
  libc.close();
  const served = serveConnection(fds[0], { context, roles: [shout] });
  await assertShouts(await open(fds[1], { context, framing }), served);
}, [needs.linux()]);

testOn(REAL_DRIVERS, "a file is written, appended to and read", async ({ context }) => {
  using folder = scratch();
  const file = `${folder.path}/log`;
  const numbers = Array.from({ length: 40_000 }, (_, number) => `${number}`);
  for (const [mode, texts] of [["write", ["x"]], ["write", numbers], ["append", ["last"]]]) {
    await using socket = await open({ file, mode }, { context, framing });
    for (const text of texts) socket.send(text);
  }
  const expected = [...numbers, "last"];
  assert.equal(Deno.readTextFileSync(file), `${expected.join("\n")}\n`);
  for (const source of [{ file }, openSync(file, "r")]) {
    const socket = await open(source, { context, framing });
    assert.deepEqual(await Array.fromAsync(socket), expected);
    assert.equal((await socket.closed).code, "done");
  }
});

testOn(REAL_DRIVERS, "a FIFO waits for a writer, and ends with it", async ({ context }) => {
  using folder = scratch();
  const file = `${folder.path}/fifo`;
  await run("mkfifo", [file]);
  await assert.rejects(open({ file, mode: "write" }, { context }), { code: "no_reader" });
  const reader = await open({ file }, { context });
  const read = new Response(reader.readable).bytes();
  const writer = await open({ file, mode: "write" }, { context });
  const sent = Uint8Array.from({ length: 500_000 }, (_, at) => at % 251);
  writer.send(sent);
  writer.end();
  assert.deepEqual(await read, sent);
  assert.equal((await writer.closed).code, "done");
  await using _idle = await open({ file }, { context });
}, [needs.linux()]);

testOn(REAL_DRIVERS, "a FIFO that fills up gets each byte once", async ({ context }) => {
  using folder = scratch();
  const file = `${folder.path}/fifo`;
  await run("mkfifo", [file]);
  const reader = await open({ file }, { context, framing });
  const writer = await open({ file, mode: "write" }, { context, framing });
  const sent = Array.from({ length: 300 }, (_, index) => `${index}.`.repeat(400));
  for (const line of sent) writer.send(line);
  writer.close();
  assert.deepEqual(await Array.fromAsync(reader), sent);
}, [needs.unix(), needs.program("mkfifo")]);

testOn(REAL_DRIVERS, "what cannot be opened or written says why", async ({ context }) => {
  const file = import.meta.filename;
  await assert.rejects(open({ file: "/no/such" }, { context }), /open \/no\/such.*no such file/);
  await assert.rejects(open("/etc/hosts", { context }), { code: "invalid_argument" });
  const refusal = /"baudRate" is for a serial/;
  await assert.rejects(open({ file, mode: "read", baudRate: 9600 }, { context }), refusal);
  const socket = await open({ file }, { context });
  socket.send("x");
  assert.equal((await socket.closed).code, "read_only");
});

for (const permissions of [[], ["--allow-ffi"]]) {
  testWith([needs.linux()], `standard input and output are adopted [${permissions}]`, async () => {
    await using child = script(
      `import { lines, open } from "@netrole/raw";
      await using output = await open(1, { framing: lines() });
      for await (const line of await open(0, { framing: lines() })) output.send(line + "!");`,
      permissions,
    );
    await child.write("a\nb");
    await child.endInput();
    assert.deepEqual(await child.exited, { code: 0, stdout: "a!\nb!\n", stderr: "" });
  });
}

testWith([needs.linux()], "FFI permission alone opens no file, port or program", async () => {
  using folder = scratch();
  Deno.writeTextFileSync(`${folder.path}/file`, "");
  await using child = script(
    `import { bindUdp, open, spawn } from "@netrole/raw";
    const report = (promise) => promise.then(() => "allowed", (error) => error.code).then(console.log);
    const libc = Deno.dlopen("libc.so.6", { pipe: { parameters: ["buffer"], result: "i32" } });
    const fds = new Int32Array(2);
    libc.symbols.pipe(fds);
    await report(open(fds[0]));
    await report(open({ file: "${folder.path}/file" }));
    await report(spawn("/bin/true"));
    await report(bindUdp({ host: "127.0.0.2", port: 0 }));
    await using socket = await bindUdp({ port: 0 });
    await report((async () => socket.send("x", socket.address))());`,
    ["--allow-ffi", "--allow-net=127.0.0.1:0"],
  );
  const stdout = "permission_denied\n".repeat(5);
  assert.deepEqual(await child.exited, { code: 0, stdout, stderr: "" });
});

testWith(
  [needs.linux()],
  "standard input and output that share a file are left blocking",
  async () => {
    using folder = scratch();
    const source = `import { open } from "@netrole/raw";
    for (const socket of [await open(0), await open(1)]) await socket.close();`;
    const steps = 'mkfifo fifo; exec 3<>fifo; "$0" eval --quiet --config "$1" "$2" <&3 >&3 && ' +
      "cat /proc/self/fdinfo/3";
    const args = ["-c", steps, Deno.execPath(), `${ROOT}deno.json`, source];
    const { code, stdout, stderr } = await run("sh", args, { cwd: folder.path });
    assert.equal(code, 0, stderr);
    assert.equal(parseInt(stdout.match(/flags:\s+(\d+)/)[1], 8) & constants.O_NONBLOCK, 0);
  },
);
