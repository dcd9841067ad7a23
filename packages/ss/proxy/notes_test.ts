import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { LinkError } from "./frames.ts";
import { describeError, parseProxyNote, reviveError } from "./notes.ts";

const parse = (note) => parseProxyNote(Buffer.from(JSON.stringify(note)));

Deno.test("a note whose error or names are not text is refused", () => {
  const odd = { toString: 1 };
  const errors = [null, "a", {}, { message: odd }, { message: "", code: odd }, {
    message: "",
    status: odd,
  }];
  for (const note of ["detail", "settled"]) {
    for (const error of errors) assert.throws(() => parse({ note, error }), LinkError);
    const sound = { note, error: { message: "No.", code: "refused", fault: "peer", status: 404 } };
    assert.deepEqual(parse(sound), sound);
  }
  assert.throws(() => parse({ note: "type", names: [odd] }), LinkError);
});

Deno.test("an error that had no code in the proxy has one in the client", () => {
  const { name, code, message } = reviveError(describeError(new TypeError("No.")));
  assert.deepEqual([name, code, message], ["StreamError", "proxy_error", "No."]);
});
