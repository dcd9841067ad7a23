import assert from "node:assert/strict";
import fc from "fast-check";
import { policyOf } from "../../../tests/support/ss_client.ts";
import { checkMetadata, expandEndpoint, expandPath, expandText, expandTopic } from "./metadata.ts";

const x = (value) => new Map([["x", value]]);
const INVALID = { code: "invalid_metadata" };
const awkward = fc.array(
  fc.oneof(
    fc.constantFrom(..."./\\?#&=%+@:$ \r\n\0", "..", "%2e", "${x}", "$&"),
    fc.string({ unit: "binary" }),
  ),
  { maxLength: 4 },
).map((parts) => parts.join(""));

/** Any value is either refused, or gives a result of which `check` holds. */
function always(expand, template, check) {
  fc.assert(
    fc.property(awkward, (value) => {
      let result;
      try {
        result = expand(template, x(value));
      } catch (error) {
        return assert.equal(error.code, "invalid_metadata");
      }
      check(result, value);
    }),
    { seed: 7, numRuns: 500 },
  );
}

Deno.test("a value stays one path segment and one query argument", () => {
  always(expandPath, "a/${x}/b?q=${x}&z=1", (target, value) => {
    const url = new URL(`http://host${target}`);
    assert.deepEqual(url.pathname.split("/").map(decodeURIComponent), ["", "a", value, "b"]);
    assert.deepEqual([...url.searchParams], [["q", value], ["z", "1"]]);
  });
  assert.throws(() => expandPath("a/.${x}/b", x(".")), INVALID);
  assert.equal(expandPath("/a?q=${x}", new Map()), "/a?q=");
});

Deno.test("a placeholder that is the whole path carries segments, and no way up", () => {
  assert.equal(expandPath("${x}", x("/a b/c?d#e")), "/a%20b/c%3Fd%23e");
  assert.equal(expandPath("${x}", x("%2e%2e/a")), "/%252e%252e/a");
  assert.throws(() => expandPath("${x}", x("a/../b")), INVALID);
});

Deno.test("a value cannot move the connection out of the policy's domain", () => {
  always(expandEndpoint, "${x}.example.com", (host) => {
    assert.ok(URL.parse(`http://${host}/`)?.hostname.endsWith(".example.com") ?? true);
  });
  assert.equal(expandEndpoint("${x}.s3.example.com", x("my.bucket")), "my.bucket.s3.example.com");
  assert.equal(expandEndpoint("node${x}.local", x("7")), "node7.local");
  assert.equal(expandEndpoint("10.0.0.${x}", x("7")), "10.0.0.7");
  for (const template of ["${x}example.com", "example.com${x}", "example.${x}", "10.0.0.${x}"]) {
    assert.throws(() => expandEndpoint(template, x("a")), INVALID);
  }
  assert.throws(() => expandEndpoint("node${x}", x(".example.org")), INVALID);
  assert.throws(() => expandEndpoint("+/run/${x}/socket", x("..")), INVALID);
  assert.throws(() => expandEndpoint("${x}.example.com", new Map()), /is not set/);
});

Deno.test("a placeholder that is the whole endpoint carries a host, and nothing more", () => {
  for (const host of ["example.org", "::1", "10.0.0.1"]) {
    assert.equal(expandEndpoint("${x}", x(host)), host);
  }
  for (const value of ["+/run/socket", "a:22", "a/b", "a@b", ""]) {
    assert.throws(() => expandEndpoint("${x}", x(value)), INVALID);
  }
});

Deno.test("a value adds no wildcard and no level to a topic", () => {
  always(expandTopic, "a/${x}/b", (topic) => assert.match(topic, /^a\/[^/+#]*\/b$/));
  assert.equal(expandTopic("${x}", x("a/b")), "a/b");
  assert.throws(() => expandTopic("${x}", x("a/#")), INVALID);
  assert.throws(() => expandTopic("${x}/broker/load", x("$SYS")), INVALID);
});

Deno.test("a value cannot add a header", () => {
  const { a } = policyOf({ a: { metadata: [{ tag: "x-tag:" }], direct_proto_str: true } }).streams;
  assert.throws(() => checkMetadata(a, "tag", "1\r\nx-more: 2"), INVALID);
  assert.throws(() => checkMetadata(a, "Accept:", "1\n"), INVALID);
  assert.throws(() => checkMetadata(a, "Transfer-Encoding:", "chunked"), INVALID);
  assert.throws(() => checkMetadata(a, "a: 1\r\nb:", ""), { code: "unknown_metadata" });
  assert.throws(() => checkMetadata(a, "tag", "x".repeat(70_000)), INVALID);
});

Deno.test("a placeholder that is never closed is text, however many there are", () => {
  const open = "${".repeat(500_000);
  assert(expandText(`${open}\${a}`, new Map([["a", "b"]])) === `${open}b`);
});

Deno.test("an endpoint may have any number of placeholders", () => {
  assert.equal(expandEndpoint("${x}".repeat(100_000), x("a")).length, 100_000);
});
