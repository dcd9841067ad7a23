// The client-server app, as curl, a browser and its own terminal client meet it.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect as connectHttp } from "@netrole/h1";
import { connect } from "@netrole/ws";
import { launchChromium, needsChromium } from "../support/browser.ts";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, run } from "../support/processes.ts";

async function start(driver = "auto") {
  const args = appArgs("client-server", ["--port", "0", "--driver", driver], [
    "--allow-net",
    "--allow-ffi",
  ]);
  const app = new Child(Deno.execPath(), args);
  const [, url] = await app.waitFor(/^Listening on (http:\/\/127.0.0.1:\d+)\n/);
  return Object.assign(app, { url });
}

const app = (args, options) =>
  run(Deno.execPath(), appArgs("client-server", args, ["--allow-net"]), options);

testOn(REAL_DRIVERS, "curl is served, and reuses its connection", async ({ driver }) => {
  await using server = await start(driver);
  const curl = (...args) => run("curl", ["-sSv", "--noproxy", "*", ...args]);
  const twice = await curl(`${server.url}/hello`, `${server.url}/hello?x`);
  assert.equal(twice.stdout, "Hello, world!Hello, world!");
  assert.match(twice.stderr, /Re-?using existing/i);

  const upload = await run("curl", [
    "-sSv",
    "--noproxy",
    "*",
    "-T",
    "-",
    "-H",
    "X-Tag: Ab",
    `${server.url}/inspect?q`,
  ], {
    input: Buffer.alloc(3_000_000),
  });
  const { method, url, headers, bytes } = JSON.parse(upload.stdout);
  assert.deepEqual([method, url, headers["x-tag"], bytes], [
    "PUT",
    `${server.url}/inspect?q`,
    "Ab",
    3_000_000,
  ]);
  assert.match(upload.stderr, /< HTTP\/1.1 100 Continue/);

  for (const method of ["GET", "TRACE", "PROPFIND"]) {
    const seen = JSON.parse(
      (await curl("-X", method, "-d", "four", `${server.url}/inspect`)).stdout,
    );
    assert.deepEqual([seen.method, seen.bytes], [method, 4]);
  }
  assert.match((await curl("-I", `${server.url}/hello`)).stdout, /content-length: 13\r\n/);
}, [needs.program("curl")]);

testOn(REAL_DRIVERS, "/echo keeps types, /broadcast reaches all, and SIGTERM drains", async (t) => {
  await using server = await start(t.driver);
  const dial = (path) => connect(server.url + path, { context: t.context, compression: true });
  const [echo, a, b] = await Promise.all(["/echo", "/broadcast", "/broadcast"].map(dial));
  const next = async (socket) => {
    for await (const data of socket) return data;
  };
  assert.match(echo.extensions, /^permessage-deflate/);
  echo.send(Uint8Array.of(1));
  a.send("all");
  assert.deepEqual(await Promise.all([echo, a, b].map(next)), [Uint8Array.of(1), "all", "all"]);
  server.kill("SIGTERM");
  assert.deepEqual([(await a.closed).code, (await server.exited).code], [1001, 0]);
}, [needs.unix()]);

testOn(REAL_DRIVERS, "with --workers, /broadcast reaches all, and SIGTERM drains", async (t) => {
  const flags = ["--port", "0", "--driver", t.driver, "--workers", "3"];
  const permissions = [
    "--allow-net",
    "--allow-read",
    ...t.driver === "linux" ? ["--allow-ffi"] : [],
  ];
  await using server = new Child(Deno.execPath(), appArgs("client-server", flags, permissions));
  const [, url] = await server.waitFor(/^Listening on (\S+)\n/);
  const dial = () => connect(`${url}/broadcast`, { context: t.context });
  const sockets = await Array.fromAsync({ length: 12 }, dial);
  sockets[0].send("all");
  for (const socket of sockets) {
    assert.equal((await socket[Symbol.asyncIterator]().next()).value, "all");
  }
  server.kill("SIGTERM");
  for (const socket of sockets) assert.equal((await socket.closed).code, 1001);
  assert.deepEqual([(await server.exited).code, server.stderr], [0, ""]);
}, [needs.linux()]);

testOn(REAL_DRIVERS, "our HTTP client is served by Deno.serve", async ({ context }) => {
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(options, (request) => new Response(request.body ?? "empty"));
  await using client = await connectHttp(`http://127.0.0.1:${server.addr.port}`, {
    context,
    pipeline: 4,
  });
  const body = ReadableStream.from([Buffer.from("a"), Buffer.from("b")]);
  const texts = [{}, {}, { method: "POST", body }].map(async (init) =>
    (await client.fetch("/", init)).text()
  );
  assert.deepEqual(await Promise.all(texts), ["empty", "empty", "ab"]);
});

Deno.test("the terminal client sends lines and prints messages", async () => {
  await using server = await start();
  const url = server.url.replace("http", "ws");
  const chat = await app(["connect", `${url}/echo`], { input: "\ufeffone\r\n\nth\u2028ré" });
  assert.deepEqual(chat, { code: 0, stdout: "one\n\nth\u2028ré\n", stderr: "" });
  const refused = await app(["connect", `${url}/nowhere`]);
  assert.deepEqual([refused.code, refused.stdout], [1, ""]);
  assert.match(refused.stderr, /^client-server: .* 404 Not Found.*\n$/);
});

Deno.test("a mistake is one line, with 2 for usage and 1 for a failure", async () => {
  assert.match((await app(["--help"])).stdout, /^Usage: /);
  for (
    const args of [
      ["--prot"],
      ["--workers", "0"],
      ["--backplane", "x"],
      ["--port", "x"],
      ["--driver", "x"],
      ["connect"],
      ["connect", "x"],
      [
        "x",
      ],
    ]
  ) {
    const { code, stderr } = await app(args);
    assert.deepEqual([code, stderr.split("\n").length], [2, 2], stderr);
  }
  const { code, stderr } = await app(["connect", `ws://127.0.0.1:${freePort()}`]);
  assert.deepEqual([code, stderr.split("\n").length], [1, 2], stderr);
});

testWith([needsChromium()], "two Chromium pages share the chat, and text stays text", async () => {
  await using server = await start();
  await using browser = await launchChromium();
  const pages = [await browser.newPage(), await browser.newPage()];
  for (const page of pages) {
    await page.goto(server.url);
    await page.getByText("Connected").waitFor();
  }
  const lines = ["Hello from the first window", "<img src=x onerror=alert(1)>"];
  for (const [i, line] of lines.entries()) {
    await pages[i].getByLabel("Message").fill(line);
    await pages[i].keyboard.press("Enter");
    for (const page of pages) await page.getByText(line).waitFor();
  }
  for (const page of pages) assert.deepEqual(await page.locator("li").allTextContents(), lines);
  await pages[0].locator("#rtt", { hasText: /^\d+\.\d ms$/ }).waitFor();
});
