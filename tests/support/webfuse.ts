import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { FilesystemError } from "@netrole/fuse/filesystem";

export const call = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
export const hex = (bytes) => Buffer.from(bytes).toString("hex");
export const unhex = (text) => new Uint8Array(Buffer.from(text.replaceAll(" ", ""), "hex"));
export const text = (bytes) => new TextDecoder().decode(bytes);
export const fails = (action, code) => assert.rejects(async () => await action(), { code });

const HELLO = new TextEncoder().encode("hello\n");
const TIME = 1_700_000_000_500_000_000n;

/** A filesystem with the one file `/d/hi`. `log` has each call's name and arguments. */
export function sample(overrides = {}) {
  const acts = "access chmod chown utimens truncate symlink link mknod mkdir unlink rmdir rename";
  const operations = {
    ...Object.fromEntries(`${acts} fsync release`.split(" ").map((name) => [name, () => {}])),
    getattr(path) {
      if (path === "/" || path === "/d") return { mode: 0o40755 };
      if (path !== "/d/hi") throw new FilesystemError("ENOENT");
      return { mode: 0o100644, size: 6, ino: 7, atimeNs: TIME, mtimeNs: TIME, ctimeNs: TIME };
    },
    readdir: (path) => path === "/" ? [".", "..", "d"] : [{ name: "hi" }],
    readlink: () => "caf\udce9",
    statfs: () => ({ blocks: 2 ** 40 }),
    open: () => "file",
    create: () => "new",
    read: (_path, _file, offset, size) => HELLO.subarray(offset, offset + size),
    write: (_path, _file, _offset, data) => data.length,
    ...overrides,
  };
  const log = [];
  const logged = Object.entries(operations).map(([name, run]) => [name, (...args) => {
    log.push([name, ...args.slice(0, -1)]);
    return run(...args);
  }]);
  return { log, filesystem: Object.fromEntries(logged) };
}

/** Makes each call that both binary protocols have on `remote`, and checks what `log` then has. */
export async function exercise(remote, log) {
  const odd = "/日本語/caf\udce9";
  for (
    const [name, ...args] of [
      ["access", odd, 6],
      ["chmod", odd, undefined, 0o4755],
      ["chown", odd, undefined, undefined, 2 ** 32 - 2],
      ["truncate", odd, undefined, 2 ** 40 + 1],
      ["symlink", "../target", odd],
      ["link", odd, "/b"],
      ["rename", odd, "/b", 2],
      ["mknod", odd, 0o10644, 2 ** 33],
      ["mkdir", odd, 0o750],
      ["unlink", odd],
      ["rmdir", odd],
    ]
  ) {
    await remote[name](...args, call);
    assert.deepEqual(log.splice(0), [[name, ...args]]);
  }
  const { size, ino, nlink, blocks, mtimeNs } = await remote.getattr("/d/hi", undefined, call);
  assert.deepEqual([size, ino, nlink, blocks, mtimeNs], [6, 7, 1, 1, TIME]);
  await fails(() => remote.getattr("/no", undefined, call), "ENOENT");
  assert.deepEqual(await remote.readdir("/", undefined, call), ["d"]);
  assert.equal(await remote.readlink("/l", call), "caf\udce9");
  assert.equal((await remote.statfs("/", call)).blocks, 2 ** 40);

  const file = await remote.create("/d/hi", 0o640, 2, call);
  assert.equal(text(await remote.read("/d/hi", file, 1, 3, call)), "ell");
  assert.equal((await remote.read("/d/hi", file, 6, 3, call)).length, 0);
  log.length = 0;
  const data = Uint8Array.from({ length: 300_000 }, (_, index) => index % 251);
  assert.equal(await remote.write("/d/hi", file, 2 ** 35, data, call), data.length);
  await remote.fsync("/d/hi", file, true, call);
  await remote.release("/d/hi", file, call);
  assert.deepEqual(log.splice(0), [
    ["write", "/d/hi", "new", 2 ** 35, data],
    ["fsync", "/d/hi", "new", true],
    ["release", "/d/hi", "new"],
  ]);
  await fails(() => remote.read("/d/hi", file, 0, 1, call), "EBADF");
  await fails(() => remote.unlink("/d/../../etc", call), "EACCES");
  assert.deepEqual(log, []);
}
