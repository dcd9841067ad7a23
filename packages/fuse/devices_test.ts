import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { scratch } from "../../tests/support/processes.ts";
import { simulate } from "../../tests/support/scripted.ts";
import { addDevices, FilesystemError, OpenFlag, treeFilesystem } from "./mod.ts";

simulate("a node that is open or has children cannot be removed", async ({ context }) => {
  const tree = treeFilesystem({ context });
  tree.addFile("/a/b", { content: () => "text" }).update({ mode: 0o400 });
  assert.match(tree.dump(), /^dr-xr-xr-x +0 \/a\n-r-------- +0 \/a\/b$/m);
  assert.throws(() => tree.addDirectory("/a"), { code: "EEXIST" });
  assert.throws(() => tree.addDirectory("/a/b/c"), { code: "ENOTDIR" });
  assert.throws(() => tree.remove("/a"), { code: "ENOTEMPTY" });
  const handle = await tree.open("/a/b", OpenFlag.RDONLY, {});
  assert.throws(() => tree.remove("/a/b"), { code: "EBUSY" });
  await tree.release("/a/b", handle);
  tree.remove("/a/b");
  assert.equal(tree.lookup("/a/b"), undefined);
});

simulate("a handler of the program's own backs a device, within its size", async ({ context }) => {
  const tree = treeFilesystem({ context }), log = [];
  const ones = (config) => ({
    size: Number(config),
    read: (_offset, size) => new Uint8Array(size).fill(1),
    flush: () => log.push("flush"),
    close: () => log.push("close"),
  });
  const devices = addDevices(tree, { handlers: { ones } });
  await devices.load("ones");
  const path = await devices.add(12, "/ones/5");
  assert.equal(path, "/dev/ones012");
  await assert.rejects(tree.open(path, OpenFlag.RDWR, {}), { code: "EACCES" });
  const handle = await tree.open(path, OpenFlag.RDONLY, {});
  assert.deepEqual(await tree.read(path, handle, 3, 100), Uint8Array.of(1, 1));
  await tree.release(path, handle);
  await devices.close();
  assert.deepEqual([log, tree.lookup("/sys/modules/ones")], [["flush", "close"], undefined]);
});

simulate("each command that cannot be obeyed has its errno", async ({ context }) => {
  const devices = addDevices(treeFilesystem({ context }));
  await devices.run("load ram\nadd 0 /ram");
  for (
    const [code, ...commands] of [
      ["EEXIST", "load ram"],
      ["ENOENT", "load tape", "unload file", "source /no/such/file"],
      ["EBUSY", "unload ram", "add 0 /ram/1M"],
      ["ENODEV", "add 1000 /ram/1M", "remove 1"],
      ["ENXIO", "add 1 /file/x"],
      ["EINVAL", "add 1 ram", "add 1 /ram/big", "add /ram/1M", "remove x", "lod ram", "dump all"],
    ]
  ) for (const command of commands) await assert.rejects(devices.run(command), { code }, command);
  const word = fc.oneof(fc.string(), fc.constantFrom("add", "remove", "1", "/ram/1", "\n", "#"));
  const holds = (words) =>
    devices.run(words.join(" ")).then(() => true, (error) => error instanceof FilesystemError);
  await fc.assert(fc.asyncProperty(fc.array(word), holds), { seed: 1, numRuns: 300 });
});

simulate("commands to the control node may be split at any byte", async ({ context }) => {
  const holds = async (cuts) => {
    const tree = treeFilesystem({ context });
    addDevices(tree);
    const handle = await tree.open("/dev/control", OpenFlag.WRONLY, {});
    let rest = Buffer.from("\ufeffload ram # café\r\nadd 1 /ram/4K");
    for (const cut of [...cuts, rest.length]) {
      if (rest.length > 0) await tree.write("", handle, 0, rest.subarray(0, cut));
      rest = rest.subarray(cut);
    }
    await tree.flush("", handle);
    assert.equal(tree.lookup("/dev/ram001").size, 4096);
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 9 })), holds), { seed: 1 });
});

simulate(
  "source reads a file as editors save it, and names the line that fails",
  async ({ context }) => {
    using dir = scratch();
    const source = (text, encoding) => {
      writeFileSync(`${dir.path}/my commands`, text, encoding);
      return addDevices(treeFilesystem({ context })).run(`source ${dir.path}/my commands`);
    };
    for (const encoding of ["utf8", "utf16le"]) {
      assert.match(
        await source("\ufeffLOAD ram\r\n\r\n\tadd  2 /ram/1k \r\ndump", encoding),
        /1024 .*ram002/,
      );
    }
    await assert.rejects(
      source("load ram\nad 0"),
      /my commands:2: There is no command "ad". Try "add"/,
    );
    await assert.rejects(source("source my commands"), { code: "ELOOP" });
  },
);
