import assert from "node:assert/strict";
import { responseParts } from "./response_parts.ts";

Deno.test("a response's parts have the fields that its headers show, however it was made", () => {
  const bodies = ["text", "", Uint8Array.of(1), new Blob(["text"], { type: "c/d" }), null];
  const makers = bodies.map((body) => (init) => new Response(body, init));
  makers.push((init) => Response.json(1, init));
  const types = ["application/json", "text/plain", "text/plain;charset=UTF-8", "text/html"];
  const typed = types.flatMap((type) => [{ "content-type": type }, { "Content-Type": type }]);
  const fields = [...typed, { a: "b" }, {}];
  const forms = fields.flatMap((it) => [it, Object.entries(it), new Headers(it)]);
  const inits = [undefined, { status: 404 }, ...forms.map((headers) => ({ headers }))];
  for (const make of makers) {
    for (const init of inits) {
      assert.deepEqual([...new Headers(responseParts(make(init)).fields)], [...make(init).headers]);
    }
  }
});
