import assert from "node:assert/strict";
import { createResolver } from "./name_servers.ts";

Deno.test("text that only starts with a name is not looked up as that name", async () => {
  // No query is sent for localhost.
  const resolver = createResolver({ servers: ["127.0.0.1:1"] });
  assert.deepEqual(await resolver.lookup("LOCALHOST.", { family: 4 }), ["127.0.0.1"]);
  for (const name of ["localhost/.a.test", "localhost#.a.test", "local\thost", "l%6fcalhost"]) {
    await assert.rejects(resolver.lookup(name), /is not a host name/, name);
  }
});
