import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { bindUdp, connect, connectUdp, lines, open, rawProxy, serve } from "@netrole/raw";
import { Authority } from "../support/certificates.ts";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { Child, freePort, run, scratch, script } from "../support/processes.ts";

const SOCAT = [needs.linux(), needs.program("socat")];
const framing = lines();
const shout = { framing, message: (socket, line) => socket.send(line.toUpperCase()) };

/** What comes back when socat sends `input` to `address` and half closes. */
async function ask(address, input) {
  const { code, stdout, stderr } = await run("socat", ["-t", "20", "-", address], { input });
  assert.equal(code, 0, stderr);
  return stdout;
}

async function start(ready, ...addresses) {
  const child = new Child("socat", ["-d", "-d", "-t", "20", ...addresses]);
  await child.waitFor(ready);
  return child;
}

testOn(REAL_DRIVERS, "socat is served over TCP, Unix and TLS", async ({ context }) => {
  using folder = scratch();
  const { ca, cert, key } = new Authority().issueFiles(folder.path);
  const tls = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };
  const path = `${folder.path}/socket`;
  await serve({ context, path, ...shout });
  const plain = await serve({ context, port: 0, ...shout });
  const secure = await serve({ context, port: 0, tls, ...shout });
  const addresses = [
    `TCP:127.0.0.1:${plain.port}`,
    `UNIX-CONNECT:${path}`,
    `OPENSSL:127.0.0.1:${secure.port},cafile=${ca}`,
  ];
  for (const address of addresses) assert.equal(await ask(address, "a\r\nb"), "A\nB\n", address);
}, SOCAT);

testOn(REAL_DRIVERS, "socat is dialled over TCP, Unix and TLS", async ({ context }) => {
  using folder = scratch();
  const { ca, cert, key } = new Authority().issueFiles(folder.path);
  const [port, tlsPort, path] = [freePort(), freePort(), `${folder.path}/socket`];
  const servers = [
    [`TCP-LISTEN:${port},bind=127.0.0.1`, { port }],
    [`UNIX-LISTEN:${path}`, { path }],
    [
      `OPENSSL-LISTEN:${tlsPort},bind=127.0.0.1,cert=${cert},key=${key},verify=0`,
      { port: tlsPort, tls: { ca: Deno.readTextFileSync(ca) } },
    ],
  ];
  for (const [address, endpoint] of servers) {
    await using _socat = await start(/listening on/, address, "EXEC:cat");
    await using socket = await connect({ context, framing, ...endpoint });
    socket.send("hello");
    assert.equal(await socket.read(), "hello", address);
  }
}, SOCAT);

testOn(REAL_DRIVERS, "datagrams go to and come from socat, multicast too", async ({ context }) => {
  const port = freePort();
  await using _echo = await start(/receiving on/, `UDP4-RECVFROM:${port},bind=127.0.0.1`, "PIPE");
  await using client = await connectUdp({ context, port });
  client.send("ping");
  assert.equal(new TextDecoder().decode((await client.read()).data), "ping");

  const host = "239.255.77.8";
  const multicast = { groups: [host], interface: "127.0.0.1" };
  const message = (socket, data, from) => socket.send(data.reverse(), from);
  await using member = await bindUdp({ context, host, port: 0, multicast, message });
  const to = `UDP4-DATAGRAM:${host}:${member.port},bind=127.0.0.1,ip-multicast-if=127.0.0.1`;
  await using sender = new Child("socat", ["-", to]);
  await sender.write("stressed");
  await sender.waitFor(/desserts/);
}, SOCAT);

testOn(REAL_DRIVERS, "the proxy carries a half-close between two socats", async ({ context }) => {
  const port = freePort();
  // sha256sum says nothing until its input has ended.
  await using _socat = await start(
    /listening/,
    `TCP-LISTEN:${port},bind=127.0.0.1`,
    "EXEC:sha256sum",
  );
  const proxy = await listen({ context, port: 0, roles: [rawProxy({ to: { port } })] });
  const input = randomBytes(20 << 20);
  const { stdout: expected } = await run("sha256sum", [], { input });
  assert.equal(await ask(`TCP:127.0.0.1:${proxy.port}`, input), expected);
}, SOCAT);

/** A terminal at `file` that sends back what it is sent. */
async function loopedLine(file) {
  const socat = await start(/starting data transfer/, `PTY,link=${file}`, "PIPE");
  await until(() => existsSync(file));
  return socat;
}

testOn(REAL_DRIVERS, "a serial line passes every byte unchanged", async ({ context }) => {
  using folder = scratch();
  const file = `${folder.path}/tty`;
  await using _socat = await loopedLine(file);
  const line = { baudRate: 115_200, stopBits: 2 };
  await using socket = await open({ file, ...line }, { context, readLowWatermark: 256 });
  const sent = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  socket.send(sent);
  assert.deepEqual(await socket.read(), sent);
  assert.match((await run("stty", ["-a", "-F", file])).stdout, /speed 115200 baud[^]* cstopb/);
}, SOCAT);

testWith(SOCAT, "a line that cannot be made raw is refused", async () => {
  using folder = scratch();
  const file = `${folder.path}/tty`;
  await using _socat = await loopedLine(file);
  await using child = script(
    `import { createContext } from "@netrole/net";
    import { open } from "@netrole/raw";
    Deno.env.set("PATH", "${folder.path}");
    const context = createContext({ driver: "portable" });
    await open({ file: "${file}" }, { context }).catch((error) => console.log(error.message));`,
  );
  const { stdout, stderr } = await child.exited;
  assert.match(stdout, /stty cannot set .* up/, stderr);
});

testOn(REAL_DRIVERS, "https and ssh-like bytes share one port", async ({ context }) => {
  using folder = scratch();
  const { ca, cert, key } = new Authority().issueFiles(folder.path);
  const upstream = await serve({ context, port: 0, ...shout });
  const { port } = await listen({
    context,
    port: 0,
    tls: { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) },
    allowPlain: true,
    roles: [h1({ fetch: () => new Response("web") }), rawProxy({ to: { port: upstream.port } })],
  });
  const get = "GET / HTTP/1.0\r\n\r\n";
  assert.match(await ask(`OPENSSL:127.0.0.1:${port},cafile=${ca},ignoreeof`, get), /web$/);
  assert.equal(await ask(`TCP:127.0.0.1:${port}`, "SSH-2.0-test\r\n"), "SSH-2.0-TEST\n");
}, SOCAT);
