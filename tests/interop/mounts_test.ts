import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect as connectH2 } from "node:http2";
import { connect, createServer } from "node:net";
import { connect as connectTls } from "node:tls";
import { WebSocket, WebSocketServer } from "ws";
import { serve } from "@netrole/h1";
import { accessLog, basicAuth, files, mounts, reverseProxy } from "@netrole/mounts";
import { createContext } from "@netrole/net";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, run, scratch } from "../support/processes.ts";
import { ca, identity } from "../support/tls.ts";

const CURL = needs.program("curl");
const curl = async (...args) => (await run("curl", ["-sS", "--noproxy", "*", ...args])).stdout;

async function app(...args) {
  const child = new Child(Deno.execPath(), appArgs("proxy", ["--port", "0", ...args]));
  const [, port] = await child.waitFor(/Listening on \w+:\/\/127\.0\.0\.1:(\d+)/);
  return Object.assign(child, { port: Number(port) });
}

function tlsFlags({ path }) {
  writeFileSync(`${path}/cert`, identity.cert);
  writeFileSync(`${path}/key`, identity.key);
  return ["--cert", `${path}/cert`, "--key", `${path}/key`];
}

/** A TCP service that says its name, and then echoes. */
async function echo(name) {
  const server = createServer((socket) => {
    socket.on("error", () => {}).write(name);
    socket.pipe(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `tcp://127.0.0.1:${server.address().port}`,
    [Symbol.dispose]: () => server.close(),
  };
}

testOn(REAL_DRIVERS, "curl signs in, decompresses and resumes", async ({ context }) => {
  using folder = scratch();
  const text = randomBytes(1_500_000).toString("hex");
  writeFileSync(`${folder.path}/big.txt`, text);
  writeFileSync(`${folder.path}/part`, text.slice(0, 1234));
  const fetch = basicAuth(files(folder.path), { users: { a: "b" } });
  const url = `http://127.0.0.1:${(await serve({ context, port: 0, fetch })).port}/big.txt`;
  assert.ok(await curl("--anyauth", "-u", "a:b", "--compressed", url) === text);
  await curl("-u", "a:b", "-C", "-", "-o", `${folder.path}/part`, url);
  assert.ok(readFileSync(`${folder.path}/part`, "utf8") === text);
}, [CURL]);

testWith([CURL], "every part works under Deno.serve, in front of Deno.serve", async () => {
  using folder = scratch();
  writeFileSync(`${folder.path}/a.txt`, "file");
  const local = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using origin = Deno.serve(local, async (it) => {
    if (it.method === "GET") return new Response("x".repeat(4 << 20));
    return new Response(`${it.headers.get("x-forwarded-for")} ${await it.text()}`);
  });
  await using context = createContext({ driver: "portable" });
  await using proxy = reverseProxy(`http://127.0.0.1:${origin.addr.port}`, { context });
  const lines = [];
  const site = mounts({ "/": files(folder.path), "/api": proxy }, { headers: { "x-a": "b" } });
  await using server = Deno.serve(local, accessLog(site, { write: (line) => lines.push(line) }));
  const url = `http://127.0.0.1:${server.addr.port}`;
  assert.match(await curl("-i", "--path-as-is", `${url}/api/../a.txt`), /x-a: b[^]*\nfile$/);
  assert.equal(await curl("-d", "body", `${url}/api`), "127.0.0.1 body");
  assert.equal((await curl(`${url}/api`)).length, 4 << 20);
  assert.match(lines[1], /^127\.0\.0\.1 - - .* "POST \/api HTTP\/1.1" 200 14 "-" "curl/);
});

testOn(REAL_DRIVERS, "nginx is proxied over HTTP/1.1 and HTTP/2", async ({ context }) => {
  using folder = scratch();
  const { path } = folder;
  const [one, two] = [freePort(), freePort()];
  writeFileSync(`${path}/index.html`, `<a href="/next">${"text ".repeat(50_000)}</a>`);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  writeFileSync(
    `${path}/conf`,
    `daemon off; master_process off; pid pid; events {}
    http { access_log off; gzip on; ${temporary.map((it) => `${it}_temp_path ${it};`).join(" ")}
      server { listen 127.0.0.1:${one}; listen 127.0.0.1:${two} http2; root ${path};
        location /old { return 301 /new/$server_protocol; } } }`,
  );
  await using _nginx = new Child("nginx", ["-p", path, "-c", "conf", "-e", "stderr"]);
  await listening(two);
  const fetch = mounts({
    "/1.1": reverseProxy(`http://127.0.0.1:${one}`),
    "/2.0": reverseProxy(`http://127.0.0.1:${two}`, { version: "2" }),
  });
  const { port } = await serve({ context, port: 0, fetch });
  for (const version of ["1.1", "2.0"]) {
    const url = `http://127.0.0.1:${port}/${version}`;
    const page = await curl("--compressed", `${url}/`);
    assert.ok(page === `<a href="/${version}/next">${"text ".repeat(50_000)}</a>`);
    assert.ok((await curl("-I", `${url}/old`)).includes(`: /${version}/new/HTTP/${version}\r\n`));
  }
}, [CURL, needs.program("nginx"), needs.unix()]);

Deno.test("the app ends TLS for npm ws, and for a WebSocket over HTTP/2", async () => {
  using folder = scratch();
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, perMessageDeflate: true });
  server.on("connection", (socket) => socket.on("message", (data) => socket.send(data)));
  await once(server, "listening");
  await using proxy = await app(
    "--to",
    `ws://127.0.0.1:${server.address().port}`,
    ...tlsFlags(folder),
  );
  const client = new WebSocket(`wss://localhost:${proxy.port}/`, "chat", { ca });
  await once(client, "open");
  assert.deepEqual([client.protocol, client.extensions], ["chat", "permessage-deflate"]);
  const sent = randomBytes(4 << 20);
  client.send(sent);
  assert.ok(sent.equals((await once(client, "message"))[0]));
  client.close(4001);
  assert.equal((await once(client, "close"))[0], 4001);

  const session = connectH2(`https://localhost:${proxy.port}`, { ca });
  await once(session, "remoteSettings");
  const stream = session.request({
    ":method": "CONNECT",
    ":protocol": "websocket",
    ":path": "/",
    "sec-websocket-version": "13",
  });
  assert.equal((await once(stream, "response"))[0][":status"], 200);
  stream.write(Buffer.of(0x82, 0x81, 0, 0, 0, 0, 7));
  assert.deepEqual([...(await once(stream, "data"))[0]], [0x82, 1, 7]);
  session.destroy();
  server.close();
});

Deno.test("the app forwards bytes to the targets that are alive, half-close and all", async () => {
  using a = await echo("a");
  using b = await echo("b");
  using folder = scratch();
  const talk = async (socket) => (await Array.fromAsync(socket.end("!"))).join("");
  const dead = `tcp://127.0.0.1:${freePort()}`;
  await using many = await app("--to", dead, "--to", a.url, "--to", b.url);
  for (const answer of ["a!", "b!", "a!"]) {
    assert.equal(await talk(connect(many.port, "127.0.0.1")), answer);
  }
  await using one = await app("--to", a.url, ...tlsFlags(folder));
  const secure = connectTls({ port: one.port, host: "localhost", ca });
  assert.equal(`${(await once(secure, "data"))[0]}`, "a");
  secure.destroy();
});

Deno.test("the app bridges npm ws to a TCP service", async () => {
  using service = await echo("a");
  await using proxy = await app("--to", service.url, "--websocket");
  const client = new WebSocket(`ws://127.0.0.1:${proxy.port}/`, "mqtt");
  assert.equal(`${(await once(client, "message"))[0]}`, "a");
  client.send("hello");
  assert.equal(`${(await once(client, "message"))[0]}`, "hello");
  client.close();
  await once(client, "close");
  service[Symbol.dispose]();
  const late = new WebSocket(`ws://127.0.0.1:${proxy.port}/`);
  assert.equal((await once(late, "close"))[0], 1014);
  if (needs.unix()) return;
  proxy.kill("SIGTERM");
  assert.equal((await proxy.exited).code, 0);
});

testWith(
  [CURL],
  "the app trusts --ca, and sends the client's Host with --preserve-host",
  async () => {
    using folder = scratch();
    writeFileSync(`${folder.path}/ca`, ca);
    const local = {
      hostname: "127.0.0.1",
      port: 0,
      onListen() {},
      cert: identity.cert,
      key: identity.key,
    };
    await using origin = Deno.serve(local, (it) => new Response(new URL(it.url).host));
    const to = ["--to", `https://localhost:${origin.addr.port}`];
    const ask = ({ port }) => curl("-H", "Host: site.test", `http://127.0.0.1:${port}`);
    await using wary = await app(...to);
    assert.match(await ask(wary), /^Bad Gateway/);
    await using trusting = await app(...to, "--ca", `${folder.path}/ca`, "--preserve-host");
    assert.equal(await ask(trusting), "site.test");
  },
);

Deno.test("the bridge takes another site's pages only by --origin", async () => {
  using service = await echo("a");
  await using proxy = await app("--to", service.url, "--websocket", "--origin", "https://a.test");
  const from = (origin) => new WebSocket(`ws://127.0.0.1:${proxy.port}/`, { origin });
  assert.match((await once(from("https://b.test"), "error"))[0].message, /403/);
  const client = from("https://a.test");
  await once(client, "message");
  client.close();
  await once(client, "close");
});

Deno.test("the bridge passes on a client's first and last words, and then lets go", async () => {
  const heard = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const talk = heard[heard.push({ text: "", closed: false }) - 1];
    socket.on("error", () => {}).on("data", (data) => talk.text += data);
    // Only a write can show that the other end is gone, and not merely done sending.
    const probe = setInterval(() => talk.text === "hello" && socket.write("?"), 20);
    socket.on("close", () => (clearInterval(probe), talk.closed = true));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  await using proxy = await app("--to", `tcp://127.0.0.1:${server.address().port}`, "--websocket");
  // The message and the close come with the handshake, so before the target can be connected.
  const client = connect(proxy.port, "127.0.0.1").resume();
  const head = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
    `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${randomBytes(16).toString("base64")}\r\n\r\n`;
  client.write(`${head}\x82\x85\0\0\0\0hello\x88\x80\0\0\0\0`, "latin1");
  await once(client, "close");
  await until(() => heard[0]?.closed);
  assert.equal(heard[0].text, "hello");
  server.close();
});

Deno.test("the app refuses flags that do not go together, and quotes no password", async () => {
  for (
    const [flags, message] of [
      [["http://127.0.0.1:1", "--websocket"], "--websocket needs tcp://."],
      [["http://127.0.0.1:1", "--ca", "ca.pem"], "--ca needs an https:// or wss:// target."],
      [["tcp://a:secret@127.0.0.1:1"], "--to takes no user, password or query."],
    ]
  ) {
    const args = appArgs("proxy", ["--port", "0", "--to", ...flags]);
    const { code, stderr } = await run(Deno.execPath(), args);
    assert.deepEqual([code, stderr], [2, `proxy: ${message} See --help.\n`]);
  }
});
