// Scripts are real processes, so these cases run on a real driver, over loopback.

import { cgi } from "@netrole/cgi";
import { connect, serve } from "@netrole/h1";
import { createContext } from "@netrole/net";
import { needs } from "../../support/needs.ts";
import { SERVED, size } from "../trial.ts";

export const missing = [needs.unix()];

/** The answer of a shell script to a request. */
async function run(source) {
  await using context = createContext({ logLevel: "silent" });
  const fetch = cgi({ command: "/bin/sh", args: ["-c", source] });
  const { port } = await serve({ context, port: 0, fetch });
  const options = { context, maxHeaderSize: 2 ** 20 };
  await using client = await connect(`http://127.0.0.1:${port}`, options);
  const response = await client.fetch("/"), text = await response.text();
  return response.ok ? text : response.status;
}

export default {
  "cgi: A script's header": size(
    /^502$/,
    (n) => run(`printf 'Content-Type: text/plain\\nX: %0${n - 30}d\\n\\n${SERVED}' 0`),
  ),
  "cgi: Lines of a script's header": size(
    /^502$/,
    (n) =>
      run(`echo Content-Type: text/plain; yes 'X: 1' | head -n ${n - 1}; printf '\\n${SERVED}'`),
    { far: 8 },
  ),
};
