/** The commands that lend a folder. */

import { localFilesystem } from "@netrole/fuse";
import { provide } from "@netrole/webfuse";
import { provideStdio } from "@netrole/webfuse/stdio";
import { FlagError, onInterrupt, parseFlags } from "../cli.ts";
import { readFlag } from "./path_flags.ts";

const FOLDER_USAGE = `
  -p, --path FOLDER   What to lend (.)
  --read-only         Refuses every change`;

const FOLDER_FLAGS = {
  path: { type: "string", short: "p", default: "." },
  "read-only": { type: "boolean" },
} as const;

const PROVIDER_USAGE = `
Usage: webfuse provider -u URL [flags]

  -u, --url URL       The service, as ws://HOST:PORT/ or wss://HOST:PORT/
  -a, --ca FILE       The authority of its certificate (the system's). It is also --ca-path
  -t, --token TOKEN   For a service that asks for one (WEBFUSE_TOKEN)${FOLDER_USAGE}`;

const STDIO_USAGE = `
Usage: webfuse stdio-provider [flags] -- COMMAND...
${FOLDER_USAGE}

Example: webfuse stdio-provider -p firmware -- ssh device stdiofs -f /mnt/pc`;

export async function provider(args: string[]): Promise<void> {
  const { values, positionals } = parseFlags(PROVIDER_USAGE, {
    ...FOLDER_FLAGS,
    url: { type: "string", short: "u" },
    ca: { type: "string", short: "a", alias: "ca-path" },
    token: { type: "string", short: "t" },
  }, args);
  const { url, ca, token = Deno.env.get("WEBFUSE_TOKEN") } = values;
  if (positionals.length > 0) throw new FlagError(`Unexpected argument "${positionals[0]}".`);
  if (url === undefined) throw new FlagError("Give the service with -u URL.");
  const folder = localFilesystem(values.path, { readOnly: values["read-only"] });
  const tls = ca === undefined ? undefined : { ca: readFlag("--ca", ca) };
  let asked = false;
  const link = await provide(url, folder, { tls, token: () => (asked = true, token ?? "") });
  let leaving: Promise<void> | undefined;
  onInterrupt(() => leaving ??= link.close());
  console.error("Connected to the service.");
  const { code, reason } = await link.closed;
  if (leaving || code === 1000 || code === 1001) return;
  // webfuse's C++ service just hangs up on a wrong token.
  const hint = asked && code === 1006 ? "If that was at once, check the token." : "";
  throw new Error(["The service ended the connection.", reason, hint].filter(Boolean).join(" "));
}

export async function stdioProvider(args: string[]): Promise<void> {
  const { values, positionals: [command, ...rest] } = parseFlags(STDIO_USAGE, FOLDER_FLAGS, args);
  if (command === undefined) throw new FlagError("Give a COMMAND after --.");
  const folder = localFilesystem(values.path, { readOnly: values["read-only"] });
  const child = start(command, rest);
  const link = provideStdio({ readable: child.stdout, writable: child.stdin }, folder);
  let signals = 0;
  onInterrupt(() => ++signals === 1 ? link.close() : child.kill("SIGKILL"));
  const { code, message } = await link.closed;
  if (code === "protocol_error") throw new Error(message);
  const { success, code: status } = await child.status;
  if (!success && signals === 0) throw new Error(`${command} exited with ${status}.`);
}

/** The command keeps the terminal, so that ssh can ask for a password. */
function start(command: string, args: string[]): Deno.ChildProcess {
  try {
    return new Deno.Command(command, { args, stdin: "piped", stdout: "piped" }).spawn();
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    throw new FlagError(`Cannot find the command "${command}".`);
  }
}
