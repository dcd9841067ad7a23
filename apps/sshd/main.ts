/** An SSH server that runs commands and shells as the user who started it. */

import { formatAddress } from "@netrole/core";
import { createContext } from "@netrole/net";
import { authorizedKeys, loadHostKey, serve, systemShell } from "@netrole/ssh";
import { FlagError, integerFlag, parseFlags, runApp, serveUntilInterrupted } from "../cli.ts";

const USAGE = `
Usage: sshd --host-key FILE --authorized-keys FILE [options]

Serves SSH. Commands and shells run as you, whatever user name a client gives.

  --host-key FILE         The server's private key. It is made if it is missing
  --authorized-keys FILE  The keys that may log in, as in OpenSSH. Changes apply at once
  --host HOST             Where to listen (default 127.0.0.1)
  --port N                The port, or 0 for any (default 2222)
  --shell PROGRAM         The shell (default $SHELL, or /bin/sh)
  --banner FILE           Text to show before login
  --accept-env PATTERN    A variable that clients may set, beside LANG and LC_*. It may be repeated
  --quiet                 Log no logins
`;

await runApp("sshd", async () => {
  const { values: flags, positionals } = parseFlags(USAGE, {
    "host-key": { type: "string" },
    "authorized-keys": { type: "string" },
    "host": { type: "string", default: "127.0.0.1" },
    "port": { type: "string", default: "2222" },
    "shell": { type: "string" },
    "banner": { type: "string" },
    "accept-env": { type: "string", multiple: true, default: [] },
    "quiet": { type: "boolean" },
  });
  if (positionals.length > 0) throw new FlagError(`Unexpected argument "${positionals[0]}".`);
  if (!flags["host-key"]) throw new FlagError("--host-key is needed.");
  if (!flags["authorized-keys"]) throw new FlagError("--authorized-keys is needed.");
  const port = integerFlag("--port", flags.port, 0, 65535);

  await using context = createContext({ logLevel: flags.quiet ? "warn" : "info" });
  const { log } = context;
  const authorize = authorizedKeys(flags["authorized-keys"]);
  for (const warning of authorize.warnings) log.warn(warning);
  if (authorize.fingerprints.length === 0) {
    log.warn(`${flags["authorized-keys"]} has no usable key, so nobody can log in yet.`);
  }
  if (context.driver !== "linux") {
    log.warn("Terminals are refused: they need Linux and --allow-ffi.");
  }
  const hostKey = await loadHostKey(flags["host-key"]);
  log.info(`The host key is ${hostKey.type} ${hostKey.fingerprint}`);

  const server = await serve({
    context,
    host: flags.host,
    port,
    hostKey,
    authorize,
    banner: flags.banner && await Deno.readTextFile(flags.banner),
    acceptEnv: ["LANG", "LC_*", ...flags["accept-env"]],
    ...systemShell({ shell: flags.shell }),
    disconnect({ user, remoteAddress }, { message, fault }) {
      const from = remoteAddress ? formatAddress(remoteAddress) : "an unknown address";
      const what = user === undefined ? "left without logging in" : `logged out as ${user}`;
      log.info(`ssh: ${from} ${what}.${fault === "none" ? "" : ` ${message}`}`);
    },
  });
  await serveUntilInterrupted(server, "ssh");
});
