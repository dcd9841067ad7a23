import assert from "node:assert/strict";
import { formatAddress } from "./address.ts";
import { ConnectionError, RESET } from "./close_reason.ts";
import { NetroleError } from "./errors.ts";
import { checkOptions, is, pickOptions } from "./options.ts";
import { nearest } from "./spelling.ts";

const RULES = { port: is.between(0, 9), idleTimeout: is.duration };

function refusal(options) {
  try {
    checkOptions("serve", options, RULES);
  } catch (error) {
    assert.deepEqual([error.name, error.code], ["UsageError", "invalid_option"]);
    return error.message;
  }
}

Deno.test("an unknown option is refused, with the likely one or with all", () => {
  assert.equal(
    refusal({ idletimout: 1 }),
    'serve: there is no option "idletimout". Did you mean "idleTimeout"?',
  );
  assert.match(refusal({ constructor: 1 }), /The options are port, idleTimeout\.$/);
  assert.equal(nearest("x".repeat(100_000), ["port"]), undefined);
});

Deno.test("a bad value is refused with what was expected, and undefined is no value", () => {
  assert.equal(
    refusal({ port: "8" }),
    'serve: "port" must be a whole number from 0 to 9, not "8".',
  );
  assert.match(refusal({ port: [1, () => {}, {}, null] }), /not \[1, a function, an object, null]/);
  assert.equal(refusal(8080), "serve: expected options, not 8080.");
  assert.equal(refusal(null), "serve: expected options, not null.");
  assert.equal(refusal({ port: undefined, other: undefined }), undefined);
});

Deno.test("each rule takes its own values and no others", () => {
  const cases = [
    [is.boolean, [true, false], [0, "true", null]],
    [is.string, [""], [1, null]],
    [is.function, [() => {}], [{}, null]],
    [is.object, [{}], [null, "a"]],
    [is.count, [0, 5, Infinity], [-1, 1.5, NaN, "1", -Infinity]],
    [is.duration, [0.5, Infinity], [0, -1, NaN, "1"]],
    [is.between(1, 3), [1, 3], [0, 4, 1.5, "2"]],
    [is.oneOf("a", 1), ["a", 1], ["1", "A"]],
    [is.listOf(is.string), [[], ["a"]], ["a", ["a", 1]]],
    [is.either(is.string, is.count), ["a", 1], [-1, {}]],
  ];
  for (const [rule, good, bad] of cases) {
    for (const value of good) assert.equal(rule(value), undefined);
    for (const value of bad) assert.equal(typeof rule(value), "string", String(value));
  }
});

Deno.test("picking takes the options that the rules name and that are set", () => {
  assert.deepEqual(pickOptions({ port: 0, idleTimeout: undefined, other: 1 }, RULES), { port: 0 });
});

Deno.test("a connection's error carries its reason's code, fault and cause", () => {
  const error = new ConnectionError({ ...RESET, cause: 104 });
  assert.ok(error instanceof NetroleError);
  const { name, code, fault, cause } = error;
  assert.deepEqual([name, code, fault, cause], ["ConnectionError", "reset", "peer", 104]);
  assert.ok(!("cause" in new ConnectionError(RESET)));
});

Deno.test("an address is written as people write it", () => {
  assert.equal(formatAddress({ transport: "tcp", hostname: "10.0.0.1", port: 80 }), "10.0.0.1:80");
  assert.equal(formatAddress({ transport: "tcp", hostname: "::1", port: 80 }), "[::1]:80");
  assert.equal(formatAddress({ transport: "unix", path: "@bus" }), "@bus");
});
