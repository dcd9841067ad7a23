import assert from "node:assert/strict";
import fc from "fast-check";
import { MAX_HELLO_RECORDS, readClientHello } from "./client_hello.ts";

const SEEDED = { seed: 8446, numRuns: 300 };

const text = (name) => [...new TextEncoder().encode(name)];
const vector = (
  size,
  bytes,
) => [...[bytes.length >> 16, bytes.length >> 8 & 255, bytes.length & 255].slice(-size), ...bytes];

function message(name, alpn, padding = 0) {
  const extensions = [
    ...[0, 21, ...vector(2, new Array(padding).fill(0))],
    ...[0, 0, ...vector(2, vector(2, [0, ...vector(2, text(name))]))],
    ...[0, 16, ...vector(2, vector(2, alpn.flatMap((one) => vector(1, text(one)))))],
  ];
  const fixed = [3, 3, ...new Array(32).fill(7), 0, ...vector(2, [0x13, 1]), 1, 0];
  return [1, ...vector(3, [...fixed, ...vector(2, extensions)])];
}

function records(bytes, size = 16_384) {
  const parts = [];
  for (let at = 0; at < bytes.length; at += size) {
    parts.push([22, 3, 1, ...vector(2, bytes.slice(at, at + size))]);
  }
  return Uint8Array.from(parts.flat());
}

Deno.test("a ClientHello reads the same in any records, and not before its end", () => {
  const hello = message("Shop.Test", ["h2", "http/1.1"]);
  fc.assert(
    fc.property(fc.integer({ min: 1, max: hello.length }), fc.nat(), (size, cut) => {
      const bytes = records(hello, size);
      const expected = { serverName: "shop.test", alpn: ["h2", "http/1.1"] };
      assert.deepEqual(readClientHello(bytes), expected);
      assert.deepEqual(readClientHello(Uint8Array.from([...bytes, 23, 3, 3])), expected);
      assert.equal(readClientHello(bytes.subarray(0, 1 + cut % (bytes.length - 1))), "incomplete");
    }),
    SEEDED,
  );
});

Deno.test("a damaged ClientHello gives a verdict and never throws", () => {
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 6 });
  fc.assert(
    fc.property(changes, (list) => {
      const bytes = records(message("shop.test", ["h2"]), 40);
      for (const [at, value] of list) bytes[at % bytes.length] = value;
      const result = readClientHello(bytes);
      if (typeof result === "object") assert.match(result.serverName ?? "none", /^[!-~]+$/);
      else assert.match(result, /^(incomplete|not_tls|malformed)$/);
    }),
    SEEDED,
  );
});

Deno.test("a ClientHello may be large, up to its limits", () => {
  assert.equal(readClientHello(records(message("a", [], 60_000))).serverName, "a");
  assert.equal(readClientHello(Uint8Array.of(22, 3, 1, 0, 4, 1, 1, 0, 1)), "malformed");
  assert.equal(readClientHello(records(message("a", [], MAX_HELLO_RECORDS), 1)), "malformed");
  assert.equal(readClientHello(records(message("a\nb", []))), "malformed");
});
