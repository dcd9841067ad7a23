import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { h1 } from "@netrole/h1";
import { connect, h2 } from "@netrole/h2";
import { responseInfo } from "@netrole/http";
import { listen } from "@netrole/net";
import { upgrade } from "@netrole/ws";
import { launchChromium } from "../support/browser.ts";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, run, scratch } from "../support/processes.ts";
import { ca, identity } from "../support/tls.ts";

const TEXT = randomBytes(1_500_000).toString("hex");

function test(program, name, fn) {
  testOn(REAL_DRIVERS, `${program}: ${name}`, fn, [needs.program(program)]);
}

function fetch(request, info) {
  const { pathname } = new URL(request.url);
  if (pathname === "/echo") return new Response(request.body);
  if (pathname === "/large") return new Response(TEXT);
  if (pathname === "/trailers") info.setTrailers({ "grpc-status": "0" });
  if (pathname !== "/ws") return new Response(`version ${info.version}`);
  return upgrade(request, { message: (socket, data) => socket.send(`${info.version} ${data}`) });
}

async function start(context, tls) {
  const { port } = await listen({ context, port: 0, tls, roles: [h2({ fetch }), h1({ fetch })] });
  return tls ? `https://localhost:${port}` : `http://127.0.0.1:${port}`;
}

function save(folder, files) {
  return Object.entries(files).map(([name, text]) => {
    Deno.writeTextFileSync(`${folder.path}/${name}`, text);
    return `${folder.path}/${name}`;
  });
}

test("curl", "one port serves both versions, with and without TLS", async ({ context }) => {
  using folder = scratch();
  const [caFile, upload] = save(folder, { ca, upload: TEXT });
  const curl = async (...args) =>
    (await run("curl", ["-sS", "--noproxy", "*", "--cacert", caFile, ...args])).stdout;
  const [plain, secure] = [await start(context), await start(context, identity)];
  assert.equal(await curl("--http2-prior-knowledge", plain), "version 2");
  assert.equal(await curl("--http2", plain), "version 1.1");
  assert.equal(await curl(secure), "version 2");
  assert.equal(await curl("--http1.1", secure), "version 1.1");
  assert(await curl("--data-binary", `@${upload}`, `${secure}/echo`) === TEXT);
});

test("nghttp", "small windows, no table, padding and trailers all work", async ({ context }) => {
  using folder = scratch();
  const [upload] = save(folder, { upload: TEXT });
  const origin = await start(context);
  const nghttp = async (...args) => (await run("nghttp", args)).stdout;
  assert(await nghttp("-w12", "-W16", "-c0", "--continuation", `${origin}/large`) === TEXT);
  assert(await nghttp("-b200", "--no-content-length", "-d", upload, `${origin}/echo`) === TEXT);
  assert.match(await nghttp("-v", `${origin}/trailers`), /recv \(stream_id=\d+\) grpc-status: 0/);
});

test("h2load", "every request on every stream succeeds", async ({ context }) => {
  for (const origin of [await start(context), await start(context, identity)]) {
    const { stdout } = await run("h2load", ["-n2000", "-c10", "-m32", origin]);
    assert.match(stdout, /Application protocol: h2/);
    assert.match(stdout, /2000 succeeded, 0 failed/);
  }
});

test("nghttpd", "the client downloads and uploads, with and without TLS", async ({ context }) => {
  using folder = scratch();
  const [key, cert] = save(folder, { key: identity.key, cert: identity.cert, file: TEXT });
  for (const secure of [false, true]) {
    const port = freePort();
    const flags = ["-a127.0.0.1", "-m4", "-b30", "-c0", "--echo-upload", "--trailer=sum: 7"];
    const rest = secure ? [key, cert] : ["--no-tls"];
    await using _server = new Child("nghttpd", [...flags, "-d", folder.path, `${port}`, ...rest]);
    await listening(port);
    const url = `${secure ? "https" : "http"}://127.0.0.1:${port}`;
    const tls = secure && { ca, serverName: "localhost" };
    await using connection = await connect(url, { context, tls });
    assert(await connection.ping() >= 0);
    await Promise.all(Array.from({ length: 6 }, async () => {
      const response = await connection.fetch("/file");
      assert(await response.text() === TEXT);
      assert.deepEqual(responseInfo(response).trailers, [["sum", "7"]]);
    }));
    const body = new Blob([Buffer.from(TEXT)]).stream();
    assert(await (await connection.fetch("/", { method: "POST", body })).text() === TEXT);
    assert.equal((await connection.fetch("/missing")).status, 404);
  }
});

test("chromium", "a page, its requests and its WebSocket all use h2", async ({ context }) => {
  const origin = await start(context, identity);
  await using browser = await launchChromium(["--ignore-certificate-errors"]);
  const page = await browser.newPage();
  assert.equal(await (await page.goto(origin)).text(), "version 2");
  const results = await page.evaluate(async () => {
    const body = "x".repeat(2e6);
    const echoed = await (await globalThis.fetch("/echo", { method: "POST", body })).text();
    const socket = new WebSocket(`wss://${location.host}/ws`);
    socket.onopen = () => socket.send("hi");
    const { data } = await new Promise((resolve) => socket.onmessage = socket.onerror = resolve);
    socket.close(4000);
    const { code, wasClean } = await new Promise((resolve) => socket.onclose = resolve);
    return [echoed === body, data, code, wasClean];
  });
  assert.deepEqual(results, [true, "2 hi", 4000, true]);
});

test("curl", "the client-server app speaks h2 with and without TLS", async ({ driver }) => {
  using folder = scratch();
  const [caFile, key, cert] = save(folder, { ca, key: identity.key, cert: identity.cert });
  for (const tls of [[], ["--cert", cert, "--key", key]]) {
    const flags = ["--port", "0", "--driver", driver, ...tls];
    await using app = new Child(Deno.execPath(), appArgs("client-server", flags));
    const [, scheme, port] = await app.waitFor(/Listening on (\w+):\S+:(\d+)\n/);
    const how = scheme === "https" ? ["--cacert", caFile] : ["--http2-prior-knowledge"];
    const url = `${scheme}://localhost:${port}/hello`;
    const { stdout } = await run("curl", [
      "-sS",
      "--noproxy",
      "*",
      "-w %{http_version}",
      ...how,
      url,
    ]);
    assert.equal(stdout, "Hello, world! 2");
  }
});
