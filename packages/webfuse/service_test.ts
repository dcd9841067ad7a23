import assert from "node:assert/strict";
import { connect, serve as serveWs } from "@netrole/ws";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { Authority } from "../../tests/support/certificates.ts";
import { needs } from "../../tests/support/needs.ts";
import { scratch } from "../../tests/support/processes.ts";
import { call, exercise, fails, hex, sample, text, unhex } from "../../tests/support/webfuse.ts";
import { provide, serve, webfuse } from "./mod.ts";

const test = (name, fn) => testOn(["memory"], name, fn);
const never = () => new Promise(() => {});
const isSecret = (token) => token === "sécret";

async function start(context, options = {}) {
  const state = { attached: 0 };
  const server = await serve({ context, port: 0, onAttach: () => state.attached++, ...options });
  const url = `${options.tls ? "wss" : "ws"}://127.0.0.1:${server.port}/`;
  const lend = async (filesystem, more = {}) => {
    const before = state.attached;
    const link = await provide(url, filesystem, { context, ...more });
    await until(() => state.attached > before);
    return link;
  };
  const byHand = (more = {}) => connect(url, { context, protocols: ["webfuse2"], ...more });
  return { remote: server.filesystem, url, lend, byHand, state };
}

testOn(ALL_DRIVERS, "every webfuse2 call arrives as it was made", async ({ context }) => {
  const { remote, lend } = await start(context);
  const { filesystem, log } = sample();
  await using _ = await lend(filesystem);
  await exercise(remote, log);
  for (const times of [["now", undefined], [-1n, 2n ** 62n]]) {
    await remote.utimens("/a", undefined, ...times, call);
    assert.deepEqual(log.pop(), ["utimens", "/a", undefined, ...times]);
  }
});

testOn(["portable", "linux"], "100 MB each way at once finish, over TLS", async ({ context }) => {
  const authority = new Authority();
  const { remote, lend } = await start(context, { tls: authority.issue(), timeout: 50_000 });
  const block = new Uint8Array(2 ** 20).fill(7);
  const filesystem = { getattr() {}, read: () => block, write: (...args) => args[3].length };
  await using _ = await lend(filesystem, { tls: { ca: authority.cert } });
  const file = await remote.open("/a", 2, call);
  const sizes = await Promise.all(
    Array.from(
      { length: 200 },
      (_, index) =>
        index % 2
          ? remote.write("/a", file, 0, block, call)
          : remote.read("/a", file, 0, block.length, call).then((data) => data.length),
    ),
  );
  assert.deepEqual(new Set(sizes), new Set([block.length]));
});

testOn(
  ALL_DRIVERS,
  "a large read is the caller's to keep, unless it is borrowed",
  async ({ context }) => {
    const block = new Uint8Array(200_000).fill(7);
    for (const borrow of [false, true]) {
      const { remote, lend } = await start(context, { borrow });
      await using _ = await lend(sample({ read: () => block }).filesystem);
      const data = await remote.read("/a", await remote.open("/a", 0, call), 0, block.length, call);
      assert.deepEqual(data, block);
      await remote.getattr("/", undefined, call);
      assert.equal(data.length, borrow ? 0 : block.length);
    }
  },
);

test("with no provider the filesystem is an empty folder", async ({ context }) => {
  const { remote } = await start(context);
  assert.equal((await remote.getattr("/", undefined, call)).mode, 0o40555);
  assert.deepEqual(await remote.readdir("/", undefined, call), []);
  await fails(() => remote.getattr("/a", undefined, call), "ENOENT");
  await fails(() => remote.mkdir("/a", 0o755, call), "EROFS");
});

test("when a provider leaves its calls fail at once, and the next takes over", async ({ context }) => {
  const { remote, lend, byHand } = await start(context);
  const invalidated = [];
  remote.init({ invalidate: (path) => invalidated.push(path) });
  const first = await byHand();
  first.onMessage((request) =>
    request[4] === 0x0b && first.send(unhex("00000001 8b 00000000 0000000000000001"))
  );
  const old = await remote.open("/d/hi", 0, call);
  const waiting = Array.from(
    { length: 300 },
    () => fails(() => remote.read("/d/hi", old, 0, 6, call), "EIO"),
  );
  assert.equal((await (await byHand()).closed).code, 1013);
  first.terminate();
  await Promise.all(waiting);

  await using _ = await lend(sample().filesystem);
  const file = await remote.open("/d/hi", 0, call);
  await fails(() => remote.read("/d/hi", old, 0, 6, call), "EIO");
  await remote.release("/d/hi", old, call);
  assert.equal(text(await remote.read("/d/hi", file, 0, 6, call)), "hello\n");
  assert.deepEqual(invalidated, ["/", "/", "/"]);
});

test("a call ends at its time limit, or sooner when its caller is interrupted", async ({ context, network }) => {
  const { remote, lend } = await start(context, { timeout: 5000 });
  await lend(sample({ readlink: never }).filesystem);
  const caller = new AbortController();
  const outcomes = [];
  for (const who of [call, { signal: caller.signal }]) {
    remote.readlink("/a", who).catch((error) => outcomes.push(error.name));
  }
  caller.abort();
  await network.advance(4900);
  assert.deepEqual(outcomes, ["AbortError"]);
  await network.advance(200);
  assert.deepEqual(outcomes, ["AbortError", "FilesystemError"]);
  assert.equal((await remote.getattr("/d/hi", undefined, call)).size, 6);
});

test("the bytes of the C++ provider are understood, and it is given a handle to set times", async ({ context }) => {
  const { remote, byHand, state } = await start(context, {
    authenticator: (token) => token === "secret",
  });
  const seen = new Map([
    ["0000000117", "000000019700000006736563726574"],
    [
      "0000000102000000052f642f6869",
      "000000018200000000000000000021c4f10000000000000001000081a400000000000000000000000000000000" +
      "00000000000000060000000000000008000000006553f1001dcd6500000000006553f1001dcd6500000000006b2dcf712ee1fc6c",
    ],
    ["0000000202000000032f6e6f", "0000000282fffffffe"],
    ["0000000313000000022f64", "00000003930000000000000003000000012e000000026869000000022e2e"],
    ["000000040b000000052f642f686900000002", "000000048b000000000000000000000006"],
    [
      "0000000510000000052f642f68690000100000000000000000000000000000000006",
      "0000000590000000060000000668656c6c6f0a",
    ],
    ["0000000610000000052f642f68690000100000000000000000060000000000000006", "000000069000000000"],
    [
      "0000000711000000052f642f6869000000016800000000000000000000000000000006",
      "000000079100000001",
    ],
    ["000000080e000000052f642f68690000000000000006", "000000088e00000000"],
    [
      "0000000916000000052f642f686900000000000000003ffffffe000000006553f1001dcd6500ffffffffffffffff",
      "0000000996fffffff7",
    ],
    ["0000000a0b000000052f642f686900020800", "0000000a8b000000000000000000000006"],
    [
      "0000000b16000000052f642f686900000000000000003ffffffe000000006553f1001dcd65000000000000000006",
      "0000000b9600000000",
    ],
    ["0000000c0e000000052f642f68690000000000000006", "0000000c8e00000000"],
  ]);
  await byHand({
    headers: { host: "127.0.0.1", origin: "http://127.0.0.1" },
    message: (socket, request) => void socket.send(unhex(seen.get(hex(request)))),
  });
  await until(() => state.attached);
  const { ino, size, blocks, mtimeNs } = await remote.getattr("/d/hi", undefined, call);
  assert.deepEqual([ino, size, blocks, mtimeNs], [2213105, 6, 8, 1_700_000_000_500_000_000n]);
  await fails(() => remote.getattr("/no", undefined, call), "ENOENT");
  assert.deepEqual(await remote.readdir("/d", undefined, call), ["hi"]);
  const file = await remote.open("/d/hi", 2, call);
  assert.equal(text(await remote.read("/d/hi", file, 0, 4096, call)), "hello\n");
  assert.equal((await remote.read("/d/hi", file, 6, 4096, call)).length, 0);
  assert.equal(await remote.write("/d/hi", file, 0, unhex("68"), call), 1);
  await remote.release("/d/hi", file, call);
  await remote.utimens("/d/hi", undefined, undefined, mtimeNs, call);
});

test("a provider answers an unknown request, a short one and one with more fields", async ({ context, errors }) => {
  const opened = Promise.withResolvers();
  const heard = [];
  const message = (_, data) => void heard.push(hex(data));
  const server = await serveWs({
    context,
    port: 0,
    name: "webfuse2",
    open: opened.resolve,
    message,
  });
  const { filesystem, log } = sample({ rmdir: () => null.bug });
  await provide(`ws://127.0.0.1:${server.port}`, filesystem, { context });
  const socket = await opened.promise;
  for (
    const request of [
      "00000023 42 0102",
      "00000024 02 00000009 2f",
      "00000025 0f 00000003 612f2e ffff",
      "00000026 14 00000001 2f",
      "00000027 0b 00000001 2f 00008201",
    ]
  ) socket.send(unhex(request));
  await until(() => heard.length === 5);
  assert.deepEqual(heard, [
    "0000002380",
    "0000002482ffffffb9",
    "000000258f00000000",
    "0000002694fffffffb",
    "000000278b000000000000000000000001",
  ]);
  assert.deepEqual(log, [["unlink", "/a"], ["rmdir", "/"], ["open", "/", 1], [
    "truncate",
    "/",
    "file",
    0,
  ]]);
  assert.ok(errors.pop() instanceof TypeError);
});

test("no call reaches a provider before it has authenticated, nor does it hold the place", async ({ context, network }) => {
  const { remote, byHand, lend, url } = await start(context, { authenticator: isSecret });
  const heard = [];
  const silent = await byHand({ message: (_, data) => void heard.push(hex(data)) });
  assert.deepEqual(await remote.readdir("/", undefined, call), []);
  const wrong = sample();
  assert.equal(
    (await (await provide(url, wrong.filesystem, { context, token: "x" })).closed).code,
    1008,
  );
  for (const bytes of ["00000001 82 00000000", "00000001 97 ffffffff", "00000001 97"]) {
    const other = await byHand({ open: (socket) => socket.send(unhex(bytes)), message() {} });
    assert.equal((await other.closed).code, 1008);
  }
  await lend(sample().filesystem, { token: () => Promise.resolve("sécret") });
  assert.deepEqual(await remote.readdir("/", undefined, call), ["d"]);
  await network.advance(121_000);
  assert.equal((await silent.closed).code, 1008);
  assert.deepEqual([heard, wrong.log], [["0000000117"], []]);
});

test("a token in the header is checked in the handshake, and one that is missing is asked for", async ({ context }) => {
  const { lend, byHand } = await start(context, {
    authenticator: isSecret,
    authHeader: "X-Auth-Token",
  });
  await assert.rejects(byHand({ headers: { "x-auth-token": "wrong" } }), { status: 401 });
  await (await lend(sample().filesystem, { headers: { "x-auth-token": "s\xc3\xa9cret" } })).close();
  await (await lend(sample().filesystem, { token: "sécret" })).close();
  assert.throws(() => webfuse({ authHeader: "authorization" }), { code: "invalid_option" });
});

test("an authenticator that throws or hangs lets nobody in", async ({ context, errors, network }) => {
  const authenticator = (token) => token === "hang" ? never() : null.bug;
  const { url, state } = await start(context, { authenticator });
  const links = await Promise.all(
    ["hang", "throw"].map((token) => provide(url, sample().filesystem, { context, token })),
  );
  await network.advance(11_000);
  for (const link of links) assert.equal((await link.closed).code, 1013);
  assert.deepEqual([state.attached, errors.splice(0).length], [0, 2]);
});

testOn(["portable", "linux"], "an executable gets the token on its input", async ({ context }) => {
  using folder = scratch();
  const authenticator = `${folder.path}/check me`;
  Deno.writeTextFileSync(authenticator, '#!/bin/sh\necho noise\n[ "$(cat)" = sécret ]\n', {
    mode: 0o755,
  });
  const { url, lend } = await start(context, { authenticator });
  const link = await provide(url, sample().filesystem, { context, token: "$(true)" });
  assert.equal((await link.closed).code, 1008);
  await (await lend(sample().filesystem, { token: "sécret" })).close();
}, [needs.unix()]);

test("a mount hears of a new provider after another mount has ended", async ({ context }) => {
  const { remote, lend } = await start(context);
  const heard = [];
  remote.init({ invalidate() {} });
  remote.init({ invalidate: (path) => heard.push(path) });
  remote.destroy();
  await using _ = await lend(sample().filesystem);
  assert.deepEqual(heard, ["/"]);
});

test("on loopback a page needs a host that cannot be rebound, or one that is listed", async ({ context }) => {
  const { byHand } = await start(context, { origins: ["https://proxy.example"] });
  const page = (origin) => byHand({ headers: { origin, host: new URL(origin).host } });
  for (const host of ["site.example:8081", "localhost.example", "127.0.0.1.example"]) {
    await assert.rejects(page(`http://${host}`), { status: 403 });
  }
  for (
    const origin of [
      "http://localhost:1",
      "http://a.localhost",
      "http://[::1]:1",
      "https://proxy.example",
    ]
  ) {
    await using socket = await page(origin);
    assert.equal(socket.protocol, "webfuse2");
  }
  await using native = await byHand({ headers: { origin: "device", host: "device" } });
  assert.equal(native.protocol, "webfuse2");
});

test("a page from another origin is refused, even from another port", async ({ context }) => {
  const { byHand, url } = await start(context, { origins: ["https://app.example"] });
  for (const origin of ["https://other.example", "http://127.0.0.1:1", "null"]) {
    await assert.rejects(byHand({ headers: { origin } }), { status: 403 });
  }
  for (const origin of ["https://app.example", url.replace("ws", "http").slice(0, -1)]) {
    await using socket = await byHand({ headers: { origin } });
    assert.equal(socket.protocol, "webfuse2");
  }
});

testOn(
  ["portable"],
  "a document root takes the page's place, and keeps the provider's module",
  async ({ context }) => {
    using folder = scratch();
    Deno.writeTextFileSync(`${folder.path}/index.html`, "mine");
    const get = async ({ url }, path) =>
      await (await fetch(url.replace("ws", "http") + path)).text();
    const [plain, own] = [await start(context), await start(context, { docroot: folder.path })];
    assert.match(await get(plain, ""), /Drop files/);
    assert.equal(await get(plain, "other"), "Not found.\n");
    assert.equal(await get(own, ""), "mine");
    const module = await import(
      `data:text/javascript,${encodeURIComponent(await get(own, "?provider"))}`
    );

    const reads = [];
    const provider = new module.FileProvider({ read: (...args) => reads.push(args) });
    provider.add("a/b é.txt", new Blob(["0123456789"]));
    const ended = provider.connect(own.url);
    await until(() => own.state.attached);
    const { remote } = own, path = "/a/b é.txt";
    assert.deepEqual(await remote.readdir("/a", undefined, call), ["b é.txt"]);
    assert.equal((await remote.getattr(path, undefined, call)).size, 10);
    await fails(() => remote.open(path, 1, call), "EROFS");
    await fails(() => remote.unlink(path, call), "EROFS");
    const file = await remote.open(path, 0, call);
    provider.remove("a");
    await fails(() => remote.getattr(path, undefined, call), "ENOENT");
    assert.equal(text(await remote.read(path, file, 8, 5, call)), "89");
    assert.deepEqual(reads, [[path, 8, 2]]);
    provider.close();
    assert.equal((await ended).code, 1000);
  },
);
