import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readlinkSync, writeFileSync } from "node:fs";
import { zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { connect, serve } from "@netrole/h1";
import { delay, REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { scratch } from "../../tests/support/processes.ts";
import { FileStore } from "./file_store.ts";
import { files } from "./mod.ts";

/** A folder whose files are old enough to be cached. */
async function settled(contents) {
  const folder = scratch();
  for (const name in contents) writeFileSync(`${folder.path}/${name}`, contents[name]);
  await delay(60);
  return folder;
}

function kernelCopies() {
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith("/memfd:netrole");
    } catch {
      return false;
    }
  }).length;
}

Deno.test("a full cache drops the file that was used least recently", async () => {
  using folder = await settled(
    Object.fromEntries([..."abcde"].map((it) => [it, randomBytes(20_000)])),
  );
  const store = new FileStore(folder.path, 100_000, 100_000);
  const [a, b, c] = [..."abcdae"].map((name) => store.find(`/${name}`));
  assert.ok(store.find("/a") === a && store.find("/c") === c);
  assert.ok(store.find("/b") !== b);
  store.charge("/c", c, 70_000);
  assert.ok(store.find("/a") !== a);
});

Deno.test("a .zst file stands in for its original", async () => {
  using folder = await settled({ "a.txt": "plain", "a.txt.zst": zstdCompressSync("packed") });
  const headers = { "accept-encoding": "gzip, br, zstd" };
  const site = files(folder.path, { precompressed: true });
  const response = await site(new Request("http://host/a.txt", { headers }));
  assert.equal(response.headers.get("content-encoding"), "zstd");
  assert.match(response.headers.get("content-type"), /^text\/plain/);
  assert.equal(`${zstdDecompressSync(await response.bytes())}`, "packed");
});

testOn(REAL_DRIVERS, "a large file that is often sent stays right, and current", async (on) => {
  const { context } = on;
  const [before, after] = [randomBytes(2 << 20), randomBytes(2 << 20)];
  using folder = await settled({ "a.bin": before });
  const { port } = await serve({ context, port: 0, fetch: files(folder.path) });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  const get = async (headers) => await (await client.fetch("/a.bin", { headers })).bytes();
  for (let i = 0; i < 10; i++) assert.ok(before.equals(await get()));
  if (on.driver === "linux") assert.ok(kernelCopies() > 0);
  assert.ok(before.subarray(12_345, 500_001).equals(await get({ range: "bytes=12345-500000" })));

  const leaver = await Peer.dial({ context, port });
  leaver.send("GET /a.bin HTTP/1.1\r\nHost: a\r\n\r\n".repeat(8));
  leaver.wsi.abort();
  const slow = await client.fetch("/a.bin");
  writeFileSync(`${folder.path}/a.bin`, after);
  assert.ok(before.equals(await slow.bytes()));
  assert.ok(after.equals(await get()));
});
