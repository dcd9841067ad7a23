import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Kernel, testKernel } from "../../tests/support/fuse_kernel.ts";
import { ERRNO, FilesystemError, memoryFilesystem } from "./mod.ts";
import { InitFlag, Opcode } from "./protocol.ts";

const ROOT = 1n;
const getattr = (path) => ({ mode: path.endsWith(".txt") ? 0o100644 : 0o40755 });

/** An operation that records its path and waits to be let go. */
function gate(log, name) {
  const waiting = [];
  const run = (path) => (log.push(`${name} ${path}`), new Promise((go) => waiting.push(go)));
  return Object.assign(run, { open: (value) => waiting.shift()(value) });
}

testKernel(
  "INIT asks for large transfers, and for locks only if they are served",
  async ({ network }) => {
    const { body } = (await Kernel.start(network, {})).init;
    assert.deepEqual([body.length, body.readUInt32LE(20), body.readUInt16LE(28)], [
      64,
      2 ** 20,
      256,
    ]);
    assert.equal(body.readUInt32LE(12) & InitFlag.POSIX_LOCKS, 0);
    const locking = (await Kernel.start(network, { setlk() {} })).init;
    assert.ok(locking.body.readUInt32LE(12) & InitFlag.POSIX_LOCKS);
  },
);

testKernel("a kernel that is too old is refused", async ({ network }) => {
  const kernel = new Kernel(network, {});
  const refused = assert.rejects(kernel.session.started.promise, /FUSE 7\.12/);
  assert.equal((await kernel.ask("INIT", 0n, 7, 12, 0, 0)).errno, ERRNO.EPROTO);
  await refused;
});

testKernel("an operation is given the path and the caller", async ({ network }) => {
  const seen = [];
  const kernel = await Kernel.start(network, {
    getattr: (
      path,
      _handle,
      { uid, gid, pid },
    ) => (seen.push([path, uid, gid, pid]), getattr(path)),
  });
  await kernel.ask("LOOKUP", await kernel.id("LOOKUP", ROOT, "a"), "caf\xe9");
  assert.deepEqual(seen[1], ["/a/caf\udce9", 1000, 100, 42]);
  assert.equal((await kernel.ask("MKDIR", ROOT, 0, 0, "d")).errno, ERRNO.ENOSYS);
  assert.equal((await kernel.ask(4096, ROOT)).errno, ERRNO.ENOSYS);
});

testKernel(
  "a result of the wrong shape is reported, and fails its own request",
  async ({ network, errors }) => {
    const results = [
      { mode: 0o644 },
      { mode: 0o100644, size: -1 },
      { mode: 0o100644, mtimeNs: 5 },
      null,
    ];
    const kernel = await Kernel.start(network, {
      getattr: (path) => path === "/f.txt" ? getattr(path) : results.shift(),
      read: () => new Uint8Array(11),
      write() {},
      readdir: () => ["a/b"],
    });
    const node = await kernel.id("LOOKUP", ROOT, "f.txt"),
      file = await kernel.id("OPEN", node, 2, 0);
    for (
      const request of [
        ...results.map(() => ["LOOKUP", ROOT, "x"]),
        ["READ", node, file, 0n, 10],
        ["WRITE", node, file, 0n, 1, Buffer.alloc(21)],
        ["READDIR", ROOT, await kernel.id("OPENDIR", ROOT, 0, 0), 0n, 4096],
      ]
    ) assert.equal((await kernel.ask(...request)).errno, ERRNO.EIO);
    assert.equal(errors.splice(0).length, 7);
  },
);

testKernel("an interrupt aborts the signal of that request alone", async ({ network }) => {
  const kernel = await Kernel.start(network, {
    access: (_path, _mask, { signal }) =>
      new Promise((_, reject) => signal.onabort = () => reject(signal.reason)),
  });
  const first = kernel.send("ACCESS", ROOT, 0), second = kernel.send("ACCESS", ROOT, 0);
  kernel.send("INTERRUPT", 0n, second);
  assert.equal((await kernel.reply(second)).errno, ERRNO.EINTR);
  assert.equal(await kernel.reply(first), undefined);
  await kernel.ask("INTERRUPT", 0n, first);
});

testKernel("with maxConcurrent at 1, requests take turns", async ({ network }) => {
  const log = [], mkdir = gate(log, "mkdir");
  const kernel = await Kernel.start(network, { getattr, mkdir }, { maxConcurrent: 1 });
  kernel.send("MKDIR", ROOT, 0, 0, "a");
  const second = kernel.send("MKDIR", ROOT, 0, 0, "b");
  for (const expected of [["mkdir /a"], ["mkdir /b"]]) {
    assert.equal(await kernel.reply(second), undefined);
    assert.deepEqual(log.splice(0), expected);
    mkdir.open();
  }
  assert.equal((await kernel.reply(second)).errno, 0);
});

testKernel(
  "a rename waits for what is beneath it, and what follows gets the new path",
  async ({ network }) => {
    const log = [], access = gate(log, "access"), rename = gate(log, "rename");
    const kernel = await Kernel.start(network, { getattr, access, rename });
    const file = await kernel.id("LOOKUP", await kernel.id("LOOKUP", ROOT, "a"), "f.txt");
    kernel.send("ACCESS", file, 0);
    kernel.send("RENAME", ROOT, ROOT, "a", "b");
    const last = kernel.send("ACCESS", file, 0);
    assert.equal((await kernel.ask("GETATTR", ROOT, 0, 0, 0n)).errno, 0);
    const steps = [["access /a/f.txt", access], ["rename /a", rename], ["access /b/f.txt", access]];
    for (const [expected, step] of steps) {
      assert.deepEqual(log.splice(0), [expected]);
      step.open();
      await kernel.reply(last);
    }
  },
);

testKernel(
  "a failed rename over an open file leaves that file where it was",
  async ({ network }) => {
    const names = new Set(["/a.txt", "/b.txt"]);
    const kernel = await Kernel.start(network, {
      getattr,
      rename(from, to) {
        if (from === "/a.txt") throw new FilesystemError("EACCES");
        names.delete(from), names.add(to);
      },
    });
    await kernel.ask("OPEN", await kernel.id("LOOKUP", ROOT, "b.txt"), 0, 0);
    assert.equal((await kernel.ask("RENAME", ROOT, ROOT, "a.txt", "b.txt")).errno, ERRNO.EACCES);
    assert.deepEqual([...names], ["/a.txt", "/b.txt"]);
  },
);

testKernel("nodes that the kernel forgets, in any order, are let go", async ({ network }) => {
  const kernel = await Kernel.start(network, { getattr });
  const a = await kernel.id("LOOKUP", ROOT, "a"), b = await kernel.id("LOOKUP", a, "b");
  assert.equal(await kernel.id("LOOKUP", a, "b"), b);
  kernel.send("BATCH_FORGET", 0n, 2, 0, a, 1n, b, 1n);
  assert.equal((await kernel.ask("GETATTR", b, 0, 0, 0n)).errno, 0);
  kernel.send("FORGET", b, 1n);
  assert.equal((await kernel.ask("GETATTR", b, 0, 0, 0n)).errno, ERRNO.ESTALE);
  assert.equal(kernel.session.nodes.root.children.size, 0);
});

testKernel(
  "autoCache keeps a file's content until its size or time changes",
  async ({ network }) => {
    let size = 1;
    const filesystem = { getattr: () => ({ mode: 0o100644, size }) };
    const kernel = await Kernel.start(network, filesystem, { autoCache: true });
    const node = await kernel.id("LOOKUP", ROOT, "f"), kept = [];
    for (size of [1, 1, 2]) kept.push((await kernel.ask("OPEN", node, 0, 0)).body.readUInt32LE(8));
    assert.deepEqual(kept, [0, 2, 0]);
  },
);

testKernel(
  "negativeTimeout has the kernel remember a missing name",
  async ({ network, context }) => {
    const kernel = await Kernel.start(network, memoryFilesystem({ context }), {
      negativeTimeout: 2500,
    });
    const { errno, body } = await kernel.ask("LOOKUP", ROOT, "none");
    const fields = [body.readUInt32LE(0), body.readUInt32LE(16), body.readUInt32LE(32)];
    assert.deepEqual([errno, ...fields], [0, 0, 2, 5e8]);
  },
);

testKernel("copyFileRange and bmap are given their fields", async ({ network }) => {
  let seen;
  const kernel = await Kernel.start(network, {
    getattr,
    open: (path) => `handle of ${path}`,
    copyFileRange: (...args) => (seen = args.slice(0, 7), 9),
    bmap: (_path, blockSize, block) => blockSize + block,
  });
  const a = await kernel.id("LOOKUP", ROOT, "a.txt"), b = await kernel.id("LOOKUP", ROOT, "b.txt");
  const from = await kernel.id("OPEN", a, 0, 0), to = await kernel.id("OPEN", b, 1, 0);
  assert.equal(await kernel.id("COPY_FILE_RANGE", a, from, 2n ** 40n, b, to, 5n, 10n, 0n), 9n);
  assert.deepEqual(seen, [
    "/a.txt",
    "handle of /a.txt",
    2 ** 40,
    "/b.txt",
    "handle of /b.txt",
    5,
    10,
  ]);
  assert.equal(await kernel.id("BMAP", a, 3n, 512, 0), 515n);
});

testKernel(
  "the end of a mount aborts calls, releases handles and then destroys",
  async ({ network }) => {
    const log = [];
    const kernel = await Kernel.start(network, {
      getattr,
      open: (path, _flags, { signal }) =>
        path === "/a.txt" ? "early" : new Promise((go) => signal.onabort = () => go("late")),
      release: (_path, handle) => void log.push(handle),
      destroy: () => void log.push("destroy"),
    });
    for (const name of ["a.txt", "b.txt"]) {
      await kernel.ask("OPEN", await kernel.id("LOOKUP", ROOT, name), 0, 0);
    }
    kernel.link.wsi.abort();
    network.flush();
    await kernel.finished;
    assert.deepEqual(log, ["late", "early", "destroy"]);
  },
);

/** The names in a reply to READDIR, or with `skip` of 128 to READDIRPLUS, with their nodes. */
function entriesOf(body, skip = 0) {
  const entries = [];
  for (let at = skip; at < body.length; at += skip + (24 + body.readUInt32LE(at + 16) + 7 & ~7)) {
    const name = body.toString("latin1", at + 24, at + 24 + body.readUInt32LE(at + 16));
    entries.push(skip ? [name, body.readUInt32LE(at - skip) !== 0] : name);
  }
  return entries;
}

testKernel("a directory read at any offset gives the entries from there", async ({ network }) => {
  const names = Array.from({ length: 60 }, (_, i) => `${i}`.repeat(i % 9 + 1));
  const kernel = await Kernel.start(network, { readdir: () => names });
  const handle = await kernel.id("OPENDIR", ROOT, 0, 0);
  const holds = async (offset, room) => {
    const { body } = await kernel.ask("READDIR", ROOT, handle, BigInt(offset), room);
    const expected = [".", "..", ...names].slice(offset), got = entriesOf(body);
    assert.deepEqual(got, expected.slice(0, got.length));
    assert.ok(body.length <= room && (got.length === expected.length || body.length > room - 48));
  };
  const property = fc.asyncProperty(fc.nat(70), fc.integer({ min: 48, max: 600 }), holds);
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

testKernel(
  "attributes that were listed before a change are not given to the kernel",
  async ({ network }) => {
    const readdir = () => ["a", "b"].map((name) => ({ name, attributes: { mode: 0o100644 } }));
    const kernel = await Kernel.start(network, { readdir, unlink() {} });
    const handle = await kernel.id("OPENDIR", ROOT, 0, 0);
    const read = async (offset) =>
      entriesOf((await kernel.ask("READDIRPLUS", ROOT, handle, offset, 160)).body, 128);
    assert.deepEqual(await read(2n), [["a", true]]);
    await kernel.ask("UNLINK", ROOT, "b");
    assert.deepEqual(await read(3n), [["b", false]]);
  },
);

testKernel("a listing that fails is never taken for a whole one", async ({ network }) => {
  const kernel = await Kernel.start(network, {
    *readdir() {
      yield "a";
      throw new FilesystemError("ETIMEDOUT");
    },
  });
  const handle = await kernel.id("OPENDIR", ROOT, 0, 0);
  for (const offset of [0n, 2n]) {
    assert.equal((await kernel.ask("READDIR", ROOT, handle, offset, 4096)).errno, ERRNO.ETIMEDOUT);
  }
});

testKernel("any split of the requests gives the same replies", async ({ network }) => {
  const replies = async (cuts) => {
    const kernel = new Kernel(network, { getattr, read: (_p, _h, at) => Uint8Array.of(at) });
    await kernel.ask("OPEN", await kernel.id("LOOKUP", ROOT, "f.txt"), 0, 0);
    let text = Buffer.concat([
      kernel.request("LOOKUP", ROOT, "a"),
      kernel.request("READ", 2n, 1n, 9n, 4096),
      kernel.request("GETATTR", 3n, 0, 0, 0n),
    ]).toString("latin1");
    for (const cut of [...cuts, text.length]) {
      kernel.link.receive(text.slice(0, cut));
      text = text.slice(cut);
    }
    return [await kernel.reply(3n), await kernel.reply(4n), await kernel.reply(5n)];
  };
  const whole = await replies([]);
  assert.deepEqual(whole.map(({ body }) => body.length), [128, 1, 104]);
  const holds = async (cuts) => assert.deepEqual(await replies(cuts), whole);
  await fc.assert(fc.asyncProperty(fc.array(fc.nat(60)), holds), { seed: 1, numRuns: 60 });
});

testKernel(
  "a request with a random body is answered once, and reports nothing",
  async ({ network, context }) => {
    const kernel = await Kernel.start(network, memoryFilesystem({ context, maxSize: 2 ** 20 }));
    await kernel.ask("CREATE", ROOT, 2, 0o644, 0, 0, "f");
    const silent = ["INIT", "FORGET", "BATCH_FORGET", "INTERRUPT"];
    const opcode = fc.constantFrom(...Object.keys(Opcode).filter((name) => !silent.includes(name)));
    const small = fc.bigInt(0n, 3n), bytes = fc.uint8Array().map((list) => Buffer.from(list));
    const fields = fc.array(fc.oneof(small, small, fc.constantFrom("f", "d"), bytes), {
      maxLength: 14,
    });
    const holds = async (name, node, body) => assert.ok(await kernel.ask(name, node, ...body));
    await fc.assert(fc.asyncProperty(opcode, small, fields, holds), { seed: 1, numRuns: 1500 });
  },
);

testKernel("a length that no request can have ends the connection", async ({ network }) => {
  for (const byte of ["\0", "\xff"]) {
    const kernel = new Kernel(network, {});
    kernel.link.receive(byte.repeat(40));
    network.flush();
    assert.equal((await kernel.finished).code, "protocol_error");
  }
});

testKernel("nothing is moved beneath itself, though the filesystem would", async ({ network }) => {
  const kernel = await Kernel.start(network, { getattr, rename() {} });
  const outer = await kernel.id("LOOKUP", ROOT, "a"), inner = await kernel.id("LOOKUP", outer, "b");
  const errno = async (...request) => (await kernel.ask(...request)).errno;
  assert.equal(await errno("RENAME", ROOT, outer, "a", "c"), ERRNO.EINVAL);
  assert.equal(await errno("RENAME", ROOT, inner, "a", "c"), ERRNO.EINVAL);
  assert.equal(await errno("RENAME2", outer, ROOT, 2n, "b", "a"), ERRNO.EINVAL);
  assert.equal(await errno("RENAME", outer, ROOT, "b", "c"), 0);
});
