import assert from "node:assert/strict";
import fc from "fast-check";
import { connect, serve } from "@netrole/ws";
import { ALL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import { call, fails, sample, text } from "../../../tests/support/webfuse.ts";
import { adapterServer, connectAdapter, connectProvider, providerServer } from "./mod.ts";

const test = (name, fn) => testOn(["memory"], name, fn);
const authenticators = {
  username: ({ username, password }) => username === "bob" && password === "secret",
};
const credentials = { type: "username", username: "bob", password: "secret" };

async function start(context, protocol) {
  return `ws://127.0.0.1:${(await serve({ ...protocol, context, port: 0 })).port}/`;
}

async function adapter(context, options) {
  const mounts = new Map();
  const attach = (name, filesystem) => {
    mounts.set(name, filesystem);
    return { [Symbol.asyncDispose]: () => mounts.delete(name) };
  };
  return { mounts, url: await start(context, adapterServer({ context, attach, ...options })) };
}

async function readsSample(remote) {
  const { mode, size, mtimeNs } = await remote.getattr("/d/hi", undefined, call);
  assert.deepEqual([mode, size, mtimeNs], [0o100444, 6, 1_700_000_000_000_000_000n]);
  assert.deepEqual(await remote.readdir("/d", undefined, call), ["hi"]);
  await fails(() => remote.getattr("/d/no", undefined, call), "ENOENT");
  await fails(() => remote.open("/d/hi", 2, call), "EROFS");
  const file = await remote.open("/d/hi", 0, call);
  assert.equal(text(await remote.read("/d/hi", file, 1, 100, call)), "ello\n");
  assert.equal((await remote.read("/d/hi", file, 6, 100, call)).length, 0);
  return file;
}

testOn(
  ALL_DRIVERS,
  "an adapter server has a provider's files until it leaves",
  async ({ context }) => {
    const { mounts, url } = await adapter(context, { authenticators });
    const { filesystem, log } = sample();
    const link = await connectProvider(url, filesystem, { context, name: "pc", credentials });
    const remote = mounts.get("pc");
    await readsSample(remote);
    await link.close();
    assert.deepEqual(log.at(-1), ["release", "/d/hi", "file"]);
    await until(() => mounts.size === 0);
    await fails(() => remote.getattr("/", undefined, call), "EIO");
  },
);

testOn(
  ALL_DRIVERS,
  "an adapter client dials a provider and reads its files",
  async ({ context }) => {
    const { filesystem, log } = sample();
    const url = await start(
      context,
      providerServer({ context, authenticators, filesystems: { pc: filesystem } }),
    );
    await fails(() => connectAdapter(url, { context, name: "pc" }), "EACCES");
    await fails(() => connectAdapter(url, { context, name: "toString", credentials }), "ENOENT");
    await using client = await connectAdapter(url, { context, name: "pc", credentials });
    client.filesystem.release("/d/hi", await readsSample(client.filesystem), call);
    await until(() => log.at(-1)[0] === "release");
  },
);

test("wrong credentials, an unknown type and a name with a path add nothing", async ({ context }) => {
  const { mounts, url } = await adapter(context, { authenticators });
  const lend = (options) =>
    connectProvider(url, sample().filesystem, { context, name: "pc", ...options });
  await fails(() => lend({}), "EACCES");
  await fails(() => lend({ credentials: { ...credentials, password: "x" } }), "EACCES");
  await fails(() => lend({ credentials: { ...credentials, type: "constructor" } }), "EACCES");
  await fails(() => lend({ credentials, name: "../pc" }), "EINVAL");
  assert.equal(mounts.size, 0);
});

test("a provider server answers no file call before add_filesystem", async ({ context }) => {
  const { filesystem, log } = sample();
  const url = await start(
    context,
    providerServer({ context, authenticators, filesystems: { pc: filesystem } }),
  );
  await using socket = await connect(url, { context, protocols: ["webfuse-provider-server"] });
  socket.send('{"method":"getattr","params":["pc",1],"id":1}');
  assert.equal(JSON.parse((await socket[Symbol.asyncIterator]().next()).value).error.code, 102);
  assert.deepEqual(log, []);
});

test("any JSON as a provider's answer gives a value or a FilesystemError", async ({ context }) => {
  const { mounts, url } = await adapter(context);
  let answer;
  await using _ = await connect(url, {
    context,
    protocols: ["webfuse-adapter-server"],
    open: (socket) => socket.send('{"method":"add_filesystem","params":["pc"],"id":1}'),
    message(socket, data) {
      const { method, id } = JSON.parse(data);
      if (method) socket.send(JSON.stringify({ ...answer, id }));
    },
  });
  const remote = await until(() => mounts.get("pc"));
  const field = fc.oneof(
    fc.jsonValue(),
    fc.integer(),
    fc.constantFrom("file", "base64", "identity"),
  );
  const keys = fc.constantFrom("inode", "mode", "type", "size", "mtime", "data", "format", "count");
  const value = fc.oneof(fc.jsonValue(), fc.dictionary(keys, field));
  const holds = async (given) => {
    answer = given;
    const calls = [
      remote.getattr("/a"),
      remote.readdir("/"),
      remote.read("/a", { inode: 2 }, 0, 9),
    ];
    for (const { reason } of await Promise.allSettled(calls)) {
      assert.equal(reason?.name ?? "FilesystemError", "FilesystemError");
    }
  };
  const answers = fc.dictionary(fc.constantFrom("result", "error"), value);
  await fc.assert(fc.asyncProperty(answers, holds), { seed: 1, numRuns: 150 });

  answer = { result: { data: "é", format: "identity", count: 2 } };
  assert.equal(text(await remote.read("/a", { inode: 2 }, 0, 9)), "é");
});

test("the messages of the C provider are understood", async ({ context }) => {
  const { mounts, url } = await adapter(context);
  const seen = new Map([
    [
      '{"method":"readdir","params":["cprovider",1],"id":1}',
      // It writes a slash for each byte that is not ASCII, so the last name was "é".
      '{"result":[{"name":".","inode":1},{"name":"..","inode":1},{"name":"hello.txt","inode":2},{"name":"\\/\\/","inode":3}],"id":1}',
    ],
    ['{"method":"lookup","params":["cprovider",1,"no"],"id":2}', '{"error":{"code":101},"id":2}'],
    [
      '{"method":"lookup","params":["cprovider",1,"hello.txt"],"id":3}',
      '{"result":{"inode":2,"mode":292,"atime":0,"mtime":0,"ctime":0,"type":"file","size":13},"id":3}',
    ],
    ['{"method":"open","params":["cprovider",2,0],"id":4}', '{"result":{"handle":0},"id":4}'],
    [
      '{"method":"read","params":["cprovider",2,0,0,4096],"id":5}',
      '{"result":{"data":"aGVsbG8sIHdvcmxkIQ==","format":"base64","count":13},"id":5}',
    ],
  ]);
  const others = [];
  await connect(url, {
    context,
    protocols: ["webfuse-adapter-server"],
    open: (socket) => socket.send('{"method":"add_filesystem","params":["cprovider"],"id":42}'),
    message: (socket, data) => seen.has(data) ? socket.send(seen.get(data)) : others.push(data),
  });
  const remote = await until(() => mounts.get("cprovider"));
  assert.deepEqual(await remote.readdir("/", undefined, call), ["hello.txt"]);
  await fails(() => remote.getattr("/no", undefined, call), "ENOENT");
  const file = await remote.open("/hello.txt", 0, call);
  assert.equal(text(await remote.read("/hello.txt", file, 0, 4096, call)), "hello, world!");
  remote.release("/hello.txt", file, call);
  await until(() => others.length === 2);
  assert.deepEqual(others, [
    '{"result":{"id":"cprovider"},"id":42}',
    '{"method":"close","params":["cprovider",2,0,0]}',
  ]);
});

test("the C adapter gets the answers that it takes", async ({ context }) => {
  const filesystems = { test: sample().filesystem };
  const url = await start(context, providerServer({ context, authenticators, filesystems }));
  await using socket = await connect(url, { context, protocols: ["webfuse-provider-server"] });
  const answers = socket[Symbol.asyncIterator]();
  for (
    const [request, answer] of [
      [
        '{"method":"authenticate","params":["username",{"username":"bob","password":"secret"}],"id":2}',
        '{"result":{},"id":2}',
      ],
      ['{"method":"add_filesystem","params":["test"],"id":3}', '{"result":{"id":"test"},"id":3}'],
      [
        '{"method":"lookup","params":["test",1,"d"],"id":4}',
        '{"result":{"inode":2,"mode":493,"type":"dir","size":0,"atime":0,"mtime":0,"ctime":0},"id":4}',
      ],
      [
        '{"method":"lookup","params":["test",2,"hi"],"id":5}',
        '{"result":{"inode":3,"mode":420,"type":"file","size":6,"atime":1700000000,"mtime":1700000000,"ctime":1700000000},"id":5}',
      ],
      [
        '{"method":"lookup","params":["test",1,"a\\\x01b"],"id":9}',
        '{"error":{"code":5,"message":"EINVAL"},"id":9}',
      ],
      ['{"method":"open","params":["test",3,32768],"id":6}', '{"result":{"handle":1},"id":6}'],
      [
        '{"method":"read","params":["test",3,1,0,4096],"id":7}',
        '{"result":{"data":"aGVsbG8K","format":"base64","count":6},"id":7}',
      ],
    ]
  ) {
    socket.send(request);
    assert.equal((await answers.next()).value, answer);
  }
});
