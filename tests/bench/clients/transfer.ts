// Arguments: linux|portable|deno 1.1|2 upload|download PORT SIZE

import { createClient } from "@netrole/fetch";
import { createContext, type DriverName } from "@netrole/net";
import { measure, patterned } from "./pattern.ts";

const [driver, version, direction, port, size] = Deno.args;
const client = driver === "deno" ? globalThis : createClient({
  context: createContext({ driver: driver as DriverName }),
  version: version as "1.1" | "2",
});
const url = `http://127.0.0.1:${port}/${size}`;
const moved = direction === "upload"
  ? await (await client.fetch(url, { method: "POST", body: patterned(Number(size)) })).text()
  : String(await measure((await client.fetch(url)).body!));
if (moved !== size) throw new Error(`${moved} bytes arrived, and not ${size}.`);

console.log("Done");
// It stays, so that its peak can be read.
await Deno.stdin.read(new Uint8Array(1));
