import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { simulate } from "../../tests/support/scripted.ts";
import { memoryFilesystem, OpenFlag, RenameFlag } from "./mod.ts";
import { SparseBytes } from "./sparse_bytes.ts";

const call = { uid: 1, gid: 2, pid: 3 };

Deno.test("sparse bytes read as a plain array does, after any writes, holes and cuts", () => {
  const place = fc.tuple(fc.nat(3), fc.nat(6)).map(([page, at]) =>
    Math.max(0, page * 65536 + at - 3)
  );
  const steps = fc.array(fc.tuple(fc.constantFrom("write", "punch", "resize"), place, place));
  const holds = (list) => {
    let charged = 0, size = 0;
    const bytes = new SparseBytes((count) => charged += count), model = new Uint8Array(400_000);
    list.forEach(([step, at, length], index) => {
      if (step === "write") bytes.write(at, new Uint8Array(length).fill(index + 1));
      else bytes[step](at, at + length);
      model.fill(step === "write" ? index + 1 : 0, at, step === "resize" ? undefined : at + length);
      if (step === "resize") size = at;
      else if (step === "write" && length) size = Math.max(size, at + length);
    });
    assert.ok(Buffer.from(bytes.read(0, Infinity)).equals(model.subarray(0, size)));
    bytes.resize(0);
    assert.equal(charged, 0);
  };
  fc.assert(fc.property(steps, holds), { seed: 1, numRuns: 200 });
});

Deno.test("a seek finds the next data past a hole of any size", () => {
  const holds = (pages, from) => {
    const bytes = new SparseBytes(() => {});
    for (const page of pages) bytes.write(page * 65536, Uint8Array.of(1));
    bytes.resize(41 * 65536);
    const next = Math.min(...pages.filter((page) => page >= from));
    const offset = from * 65536 + 7;
    assert.equal(
      bytes.seek(offset, "data"),
      next > 40 ? undefined : Math.max(offset, next * 65536),
    );
  };
  fc.assert(fc.property(fc.array(fc.nat(40)), fc.nat(40), holds), { seed: 1, numRuns: 500 });
});

simulate(
  "a full filesystem says ENOSPC, and has room again once a removed file closes",
  ({ context }) => {
    const fs = memoryFilesystem({ context, maxSize: 200_000 });
    const free = fs.statfs().bfree, handle = fs.create("/f", 0o644, OpenFlag.RDWR, call);
    assert.throws(() => fs.write("/f", handle, 0, new Uint8Array(300_000)), { code: "ENOSPC" });
    fs.setxattr("/f", "user.a", new Uint8Array(100), 0);
    fs.unlink("/f");
    assert.ok(fs.statfs().bfree < free);
    fs.release("/f", handle);
    assert.equal(fs.statfs().bfree, free);
  },
);

simulate("rename keeps POSIX's rules, which a remote peer's kernel may not", ({ context }) => {
  const fs = memoryFilesystem({ context });
  for (const path of ["/a", "/a/b", "/c"]) fs.mkdir(path, 0o755, call);
  fs.mknod("/f", 0o644, 0, call);
  for (
    const [code, from, to, flags = 0] of [
      ["EINVAL", "/a", "/a/b/x"],
      ["EINVAL", "/a/b", "/a", RenameFlag.EXCHANGE],
      ["ENOTEMPTY", "/c", "/a"],
      ["EISDIR", "/f", "/c"],
      ["ENOTDIR", "/c", "/f"],
      ["EEXIST", "/a", "/c", RenameFlag.NOREPLACE],
      ["ENOENT", "/x", "/y"],
    ]
  ) assert.throws(() => fs.rename(from, to, flags), { code });
  fs.rename("/a", "/c", 0);
  assert.deepEqual([fs.getattr("/").nlink, fs.getattr("/c").nlink], [3, 3]);
});

Deno.test("mknod refuses a directory, a link and a type that there is not", () => {
  const fs = memoryFilesystem();
  for (const mode of [0o040755, 0o120777, 0o177777]) {
    assert.throws(() => fs.mknod("/a", mode, 0, call), { code: "EINVAL" });
  }
  assert.throws(() => fs.getattr("/a", undefined, call), { code: "ENOENT" });
});
