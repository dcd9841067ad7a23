import assert from "node:assert/strict";
import fc from "fast-check";
import { formatIp, parseIp } from "./ip.ts";

Deno.test("an address is written in the one form of RFC 5952", () => {
  const cases = {
    "192.0.2.255": "192.0.2.255",
    "0:0:0:0:0:0:0:0": "::",
    "0:0:0:0:0:0:0:1": "::1",
    "1::": "1::",
    "2001:0DB8::000A": "2001:db8::a",
    "2001:db8::1:1:1:1:1": "2001:db8:0:1:1:1:1:1",
    "2001:0:0:1:0:0:0:1": "2001:0:0:1::1",
    "2001:db8:0:0:1:0:0:1": "2001:db8::1:0:0:1",
    "::ffff:c000:201": "::ffff:192.0.2.1",
    "64:ff9b::192.0.2.1": "64:ff9b::c000:201",
  };
  for (const [text, form] of Object.entries(cases)) assert.equal(formatIp(parseIp(text)), form);
});

Deno.test("any IPv6 address is written as a URL writes it, and is read back", () => {
  const group = fc.oneof(fc.constant(0), fc.nat(0xffff));
  const property = fc.property(fc.array(group, { minLength: 8, maxLength: 8 }), (groups) => {
    const bytes = Uint8Array.from(groups.flatMap((group) => [group >> 8, group & 0xff]));
    const full = groups.map((group) => group.toString(16)).join(":");
    const text = formatIp(bytes);
    assert.deepEqual([parseIp(full), parseIp(text)], [bytes, bytes]);
    if (!text.includes(".")) assert.equal(`[${text}]`, new URL(`http://[${full}]`).hostname);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

Deno.test("what is not an address is not parsed", () => {
  const short = ["", "1.2.3", "1:2:3:4:5:6:7", "localhost"];
  const wrong = ["256.0.0.1", "01.2.3.4", " 1.2.3.4", "1::2::3", "[::1]", "12345::", "fe80::1%lo"];
  for (const text of [...short, ...wrong]) assert.equal(parseIp(text), undefined, text);
});
