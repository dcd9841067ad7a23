import assert from "node:assert/strict";
import fs from "node:fs";
import { needs, testWith } from "../../tests/support/needs.ts";
import { Child, scratch } from "../../tests/support/processes.ts";
import { readBriefly } from "./brief_read.ts";
import { errnoOf, localFilesystem, OpenFlag } from "./mod.ts";

const call = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
const { RDONLY, RDWR, TRUNC } = OpenFlag;

/** Every way to read or change what is at `path`. */
const ATTEMPTS = {
  open: (local, path) => local.open(path, RDONLY, call),
  create: (local, path) => local.create(path, 0o644, RDWR | TRUNC, call),
  truncate: (local, path) => local.truncate(path, undefined, 0, call),
  chmod: (local, path) => local.chmod(path, undefined, 0o777, call),
  readdir: (local, path) => Array.fromAsync(local.readdir(path, undefined, call)),
  setxattr: (local, path) =>
    local.setxattr?.(path, "user.a", Uint8Array.of(1), 0, call) ?? REFUSED(),
};
const NAME_ATTEMPTS = {
  getattr: (local, path) => local.getattr(path, undefined, call),
  utimens: (local, path) => local.utimens(path, undefined, 0n, 0n, call),
  unlink: (local, path) => local.unlink(path, call),
  mkdir: (local, path) => local.mkdir(`${path}2`, 0o755, call),
  symlink: (local, path) => local.symlink("x", `${path}2`, call),
  "link from": (local, path) => local.link(path, "/taken", call),
  "link to": (local, path) => local.link("/own", `${path}2`, call),
  "rename from": (local, path) => local.rename(path, "/taken", 0, call),
  "rename to": (local, path) => local.rename("/own", path, 0, call),
};
const REFUSED = () => Promise.reject({ code: "ENOSYS" });

function refuses(attempt, why) {
  return assert.rejects(async () => await attempt(), (error) => errnoOf(error) > 0, why);
}

for (const driver of ["linux", "portable"]) {
  const test = (name, fn, missing = []) =>
    testWith(
      [driver === "linux" ? needs.linux() : needs.unix(), ...missing],
      `${name} (${driver})`,
      async () => {
        using dir = scratch();
        const root = `${dir.path}/root`, secret = `${dir.path}/outside/secret`;
        for (const folder of [root, `${dir.path}/outside`]) fs.mkdirSync(folder);
        fs.writeFileSync(secret, "secret");
        fs.writeFileSync(`${root}/own`, "own");
        const state = () =>
          [secret, `${dir.path}/outside`].map((path) => fs.statSync(path).ctimeMs);
        const before = state(), made = [];
        const serve = (options) =>
          made[made.push(localFilesystem(root, { driver, ...options })) - 1];
        await fn(serve, root, secret);
        for (const local of made) local.destroy?.();
        assert.deepEqual(state(), before);
      },
    );

  test("no operation leaves the folder by .. or through a link", async (serve, _root, secret) => {
    const local = serve();
    await local.symlink("../outside", "/up", call);
    await local.symlink(secret, "/direct", call);
    await local.symlink(`${secret}2`, "/dangling", call);
    await local.mkdir("/a", 0o755, call);
    await local.symlink("../../outside", "/a/up", call);
    await local.symlink("..", "/a/back", call);
    const deep = ["/a/up/secret", "/a/back/own", "/a/back/up/secret"];
    for (
      const path of [
        "/../outside/secret",
        "../outside/secret",
        "/up/secret",
        "/direct/",
        "/own\0",
        ...deep,
      ]
    ) {
      const attempts = path === "/direct/" ? ATTEMPTS : { ...ATTEMPTS, ...NAME_ATTEMPTS };
      for (const [name, attempt] of Object.entries(attempts)) {
        await refuses(() => attempt(local, path), `${name} ${path}`);
      }
    }
    await refuses(() => ATTEMPTS.create(local, "/dangling"));
    await refuses(() => ATTEMPTS.readdir(local, "/up"));
    await refuses(() => local.rename("/", "/moved", 0, call));
    await local.utimens("/direct", undefined, 0n, 0n, call);
    assert.equal(await local.readlink("/direct", call), secret);
  });

  test(
    "what read gives stays the caller's, and lent memory is not used after a wait",
    async (serve, root) => {
      const local = serve(), lent = new Uint8Array(8);
      fs.mkdirSync(`${root}/a/é/c`, { recursive: true });
      fs.writeFileSync(`${root}/a/é/c/f`, "abcdef");
      const file = await local.open("/a/é/c/f", RDONLY, call);
      const kept = await local.read("", file, 0, 3, call);
      const briefly = (fs, offset) => readBriefly(fs, "", file, offset, 8, call, () => lent);
      const brief = briefly(local, 3), isLate = brief instanceof Promise;
      assert.equal((await brief).buffer === lent.buffer, !isLate);
      const wrapped = await briefly({ read: (...args) => local.read(...args) }, 1);
      assert.notEqual(wrapped.buffer, lent.buffer);
      const texts = [kept, await brief, wrapped].map((bytes) => String.fromCharCode(...bytes));
      assert.deepEqual(texts, ["abc", "def", "bcdef"]);
      await local.release("", file, call);
    },
  );

  test(
    "a peer that swaps a folder for a link among its own calls stays inside",
    async (serve, root) => {
      const local = serve();
      fs.mkdirSync(`${root}/d`);
      fs.writeFileSync(`${root}/d/secret`, "");
      fs.symlinkSync("../outside", `${root}/link`);
      const listing = await local.readdir("/d", undefined, call);
      const swap = async () => {
        for (const [from, to] of [["/d", "/x"], ["/link", "/d"], ["/x", "/link"]]) {
          await local.rename(from, to, 0, call);
        }
      };
      const cut = async () => await local.truncate("/d/secret", undefined, 0, call);
      for (let i = 0; i < 101; i++) await Promise.allSettled([cut(), swap(), cut()]);
      const entries = await Array.fromAsync(listing).catch(() => []);
      assert.ok(entries.every(({ attributes }) => !attributes?.size));
    },
  );

  if (driver === "linux") {
    test("nor does another process that swaps them lead it out", async (serve, root) => {
      const local = serve();
      fs.mkdirSync(`${root}/d`);
      fs.writeFileSync(`${root}/d/secret`, "");
      fs.symlinkSync("../outside", `${root}/link`);
      const source = `import ctypes; swap = ctypes.CDLL(None).renameat2; print("go", flush=True)
for _ in range(5000000): swap(-100, b"d", -100, b"link", 2)`;
      await using swapper = new Child("python3", ["-c", source], { cwd: root });
      await swapper.waitFor(/go/);
      const outcomes = new Set();
      for (let i = 0; i < 1e6 && (i < 5000 || outcomes.size < 2); i++) {
        try {
          outcomes.add(local.truncate("/d/secret", undefined, 0, call));
        } catch (error) {
          outcomes.add(error.code);
        }
      }
      assert.deepEqual(outcomes, new Set([undefined, "ENOTDIR"]));
    }, [needs.program("python3")]);
  }

  test("a read-only folder refuses every change", async (serve, root) => {
    const local = serve({ readOnly: true });
    const { open: _, readdir: __, getattr: ___, ...changes } = { ...ATTEMPTS, ...NAME_ATTEMPTS };
    for (const flags of [RDWR, RDONLY | TRUNC]) {
      changes[flags] = () => local.open("/own", flags, call);
    }
    for (const attempt of Object.values(changes)) {
      await assert.rejects(async () => await attempt(local, "/own"), { code: "EROFS" });
    }
    const handle = await local.open("/own", RDONLY, call);
    assert.equal(new TextDecoder().decode(await local.read("/own", handle, 1, 99, call)), "wn");
    await local.release("/own", handle, call);
    assert.deepEqual(fs.readdirSync(root), ["own"]);
  });

  test("device files and set-user-ID programs cannot be made", async (serve) => {
    const local = serve();
    for (
      const attempt of [
        () => local.mknod("/null", 0o20666, 0x103, call),
        () => local.chmod("/own", undefined, 0o4755, call),
        () => local.create("/new", 0o2755, RDWR, call),
      ]
    ) await assert.rejects(async () => await attempt(), { code: "EPERM" });
  });

  test("a released handle, a bad offset and a huge read are refused", async (serve) => {
    const local = serve(), handle = await local.open("/own", RDONLY, call);
    const read = async (offset, size) => await local.read("/own", handle, offset, size, call);
    for (const range of [[-1, 1], [0.5, 1], [0, 2 ** 31]]) {
      await assert.rejects(read(...range), { code: "EINVAL" });
    }
    const last = read(0, 3);
    await local.release("/own", handle, call);
    assert.equal((await last).length, 3);
    await assert.rejects(read(0, 1), { code: "EBADF" });
  });
}

Deno.test("a folder that is not there is refused by name", () => {
  assert.throws(() => localFilesystem("no-such-folder"), /no-such-folder: there is no such folder/);
});
