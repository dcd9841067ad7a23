// Scripts are real processes, so these cases run on a real driver, over loopback.

import { cgi } from "@netrole/cgi";
import { connect, serve } from "@netrole/h1";
import { createContext } from "@netrole/net";
import { needs } from "../../support/needs.ts";
import { SERVED, size } from "../trial.ts";

export const missing = [needs.unix(), ...["sleep", "yes", "head"].map(needs.program)];

const ANSWER = `printf 'Content-Type: text/plain\\n\\n${SERVED}'`;

/** The answer of a shell script to a request. */
async function run(source) {
  await using context = createContext({ logLevel: "silent" });
  const localRedirect = (request, info) => fetch(request, info);
  const fetch = cgi({ command: "/bin/sh", args: ["-c", source], localRedirect });
  const { port } = await serve({ context, port: 0, fetch });
  const options = { context, maxHeaderSize: 2 ** 20 };
  await using client = await connect(`http://127.0.0.1:${port}`, options);
  const response = await client.fetch("/"), text = await response.text();
  return response.ok ? text : response.status;
}

export default {
  "cgi: Local redirects": size(/^502$/, (n) => {
    const onward = 'printf "Location: /?$((QUERY_STRING + 1))\\n\\n"';
    return run(`[ "$QUERY_STRING" = ${n} ] && ${ANSWER} || ${onward}`);
  }),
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
  "cgi: Scripts at once": size(/^503$/, async (n) => {
    const context = createContext({ logLevel: "silent" });
    // Each script begins its answer, and stays until the context closes.
    const fetch = cgi({ context, command: "/bin/sh", args: ["-c", `${ANSWER}; exec sleep 60`] });
    try {
      while (n-- > 0) {
        const { status } = await fetch(new Request("http://127.0.0.1/"), {});
        if (status !== 200) return status;
      }
      return SERVED;
    } finally {
      await context.close({ timeout: 0 });
    }
  }),
};
