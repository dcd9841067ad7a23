import assert from "node:assert/strict";
import fc from "fast-check";
import { parseMountOptions } from "./mod.ts";

Deno.test("the text of -o is read as libfuse reads it", () => {
  const text = ["ro, allow_other,,auto_unmount", "rw,fsname=a\\,b=c,umask=022,attr_timeout=.5"];
  assert.deepEqual(parseMountOptions(text), {
    readOnly: false,
    allowOther: true,
    fsname: "a,b=c",
    umask: 0o22,
    attrTimeout: 500,
  });
});

Deno.test("a bad option is refused by the name that the user wrote", () => {
  for (
    const [text, message] of [
      ["allow-other", /Did you mean "allow_other"/],
      ["ro=1", /"ro" takes no value/],
      ["uid=bob", /"uid" must be a whole number, not "bob"/],
      ["max_read=1", /"max_read" must be a whole number from 4096/],
      ["allow_other,allow_root", /Set one/],
    ]
  ) assert.throws(() => parseMountOptions(text), { code: "invalid_option", message });
});

Deno.test("any text gives options or a usage error", () => {
  const piece = fc.oneof(
    fc.string(),
    fc.constantFrom("uid", "fsname", "constructor", "=", ",", "\\"),
  );
  const holds = (pieces) => {
    try {
      return typeof parseMountOptions(pieces.join("")) === "object";
    } catch (error) {
      return error.code === "invalid_option";
    }
  };
  fc.assert(fc.property(fc.array(piece), holds), { seed: 1, numRuns: 1000 });
});

Deno.test("a million digits that end badly are refused", () => {
  const text = `attr_timeout=${"0".repeat(1_000_000)}s`;
  assert.throws(() => parseMountOptions(text), { code: "invalid_option" });
});

Deno.test("the options that tune libfuse's threads are checked, and set nothing", () => {
  assert.deepEqual(parseMountOptions("clone_fd,max_idle_threads=10,ro"), { readOnly: true });
  assert.throws(() => parseMountOptions("max_idle_threads=many"), /must be a whole number/);
});
