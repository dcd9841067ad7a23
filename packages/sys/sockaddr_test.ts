import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { needs, testWith } from "../../tests/support/needs.ts";
import { decodeSockaddr, encodeSockaddr } from "./sockaddr.ts";

Deno.test("each kind of address has the kernel's layout, and is read back", () => {
  const cases = [
    [{ hostname: "127.0.0.1", port: 0x1f90 }, `0200 1f90 7f000001 ${"00".repeat(8)}`],
    [{ hostname: "::1", port: 65_535 }, `0a00 ffff 00000000 ${"00".repeat(15)}01 00000000`],
    [{ hostname: "fe80::1%3", port: 1 }, `0a00 0001 00000000 fe80${"00".repeat(13)}01 03000000`],
    [{ path: "/é" }, "0100 2fc3a9 00"],
    [{ path: "@bus" }, "0100 00 627573"],
  ];
  for (const [address, hex] of cases) {
    const bytes = encodeSockaddr(address);
    assert.equal(Buffer.from(bytes).toString("hex"), hex.replaceAll(" ", ""));
    assert.deepEqual(decodeSockaddr(Uint8Array.of(9, ...bytes).subarray(1)), address);
  }
});

Deno.test("an unnamed Unix socket has an empty path", () => {
  assert.deepEqual(decodeSockaddr(Uint8Array.of(1, 0)), { path: "" });
});

Deno.test("a host name, and a path that a NUL would cut short, are refused", () => {
  assert.throws(() => encodeSockaddr({ hostname: "localhost", port: 1 }), /not an IP address/);
  assert.throws(() => encodeSockaddr({ path: "/a\0b" }), /contains a NUL/);
});

testWith([needs.linux()], "a zone may be an interface's name", () => {
  const bytes = encodeSockaddr({ hostname: "fe80::1%lo", port: 1 });
  assert.equal(decodeSockaddr(bytes).hostname, "fe80::1%1");
});
