/** The commands that mount. */

import { type Address, formatAddress } from "@netrole/core";
import {
  addDevices,
  type Mount,
  mount,
  type MountOptions,
  parseMountOptions,
  treeFilesystem,
} from "@netrole/fuse";
import { serve } from "@netrole/webfuse";
import { connectStdio } from "@netrole/webfuse/stdio";
import { type Arguments, FlagError, integerFlag, onInterrupt, parseFlags } from "../cli.ts";
import { pathFlag, readFlag } from "./path_flags.ts";

const MOUNT_USAGE = `
  -o OPTIONS                Mount options, such as ro,allow_other,attr_timeout=0
  -f, -s                    In the foreground and on one thread, as it always is`;

const MOUNT_FLAGS = {
  o: { type: "string", short: "o", multiple: true },
  f: { type: "boolean", short: "f" },
  s: { type: "boolean", short: "s" },
} as const;

const SERVICE_USAGE = `
Usage: webfuse service MOUNTPOINT [flags]

  --host HOST               Where to listen (127.0.0.1)
  --port, --wf-port PORT    0 for any (8081)
  --cert, --wf-cert FILE    Serves TLS with this certificate
  --key, --wf-key FILE      and this key
  --wf-authenticator FILE   A program that reads a provider's token, and exits with 0 to admit it
  --wf-auth-header NAME     A header that may bring the token
  --wf-docroot FOLDER       Serves this in place of the page
  --wf-timeout SECONDS      For each answer of the provider (10)
  --origin URL              Admits pages from this other origin; it may be repeated${MOUNT_USAGE}`;

export async function service(args: string[]): Promise<void> {
  const parsed = parseFlags(SERVICE_USAGE, {
    ...MOUNT_FLAGS,
    host: { type: "string", default: "127.0.0.1" },
    port: { type: "string", alias: "wf-port" },
    cert: { type: "string", alias: "wf-cert" },
    key: { type: "string", alias: "wf-key" },
    "wf-authenticator": { type: "string" },
    "wf-auth-header": { type: "string" },
    "wf-docroot": { type: "string" },
    "wf-timeout": { type: "string", default: "10" },
    origin: { type: "string", multiple: true },
  }, args);
  const [mountpoint, options] = mountArguments(parsed, "webfuse");
  const { values } = parsed;
  const { cert, key, "wf-authenticator": program, "wf-docroot": docroot } = values;
  if ((cert === undefined) !== (key === undefined)) {
    throw new FlagError("Give both --cert and --key, or neither.");
  }
  if (values["wf-auth-header"] && !program) {
    throw new FlagError("--wf-auth-header needs --wf-authenticator.");
  }
  const tell = (what: string) => (address: Address | undefined): void =>
    console.error("The provider at %s has %s.", address ? formatAddress(address) : "?", what);
  await using server = await serve({
    host: values.host,
    port: integerFlag("--port", values.port ?? "8081", 0, 65_535),
    timeout: 1000 * integerFlag("--wf-timeout", values["wf-timeout"], 1, 86_400),
    tls: cert === undefined
      ? undefined
      : { cert: readFlag("--cert", cert), key: readFlag("--key", key!) },
    // As in webfuse it is a path, and is not looked for on PATH.
    authenticator: pathFlag("--wf-authenticator", program, "program"),
    authHeader: values["wf-auth-header"],
    docroot: pathFlag("--wf-docroot", docroot, "folder"),
    origins: values.origin,
    borrow: true,
    onAttach: tell("connected"),
    onDetach: tell("left"),
  });
  const ended = untilUnmounted(await mount(mountpoint, server.filesystem, options));
  console.log(
    `Listening on ${cert === undefined ? "http" : "https"}://${formatAddress(server.address)}`,
  );
  await ended;
}

export async function stdio(args: string[]): Promise<void> {
  const usage = `Usage: webfuse stdio MOUNTPOINT [flags]\n${MOUNT_USAGE}`;
  const [mountpoint, options] = mountArguments(parseFlags(usage, MOUNT_FLAGS, args), "stdiofs");
  if (Deno.stdin.isTerminal()) {
    throw new FlagError("Run stdio from a stdio-provider, with no terminal.");
  }
  await using link = await connectStdio({
    readable: Deno.stdin.readable,
    writable: Deno.stdout.writable,
  });
  const mounted = await mount(mountpoint, link.filesystem, options);
  let failure: string | undefined;
  link.closed.then(({ code, message }) => {
    if (code === "protocol_error") failure = message;
    return mounted.close({ timeout: 0 });
  });
  await untilUnmounted(mounted);
  if (failure) throw new Error(failure);
}

const TREE_USAGE = `
Usage: webfuse tree MOUNTPOINT [flags]
${MOUNT_USAGE}

Write commands to MOUNTPOINT/dev/control, and read it for what they print:
  printf 'load ram\\nadd 0 /ram/64M\\n' > MOUNTPOINT/dev/control`;

export async function tree(args: string[]): Promise<void> {
  const [mountpoint, options] = mountArguments(parseFlags(TREE_USAGE, MOUNT_FLAGS, args), "tree");
  const nodes = treeFilesystem();
  await using _ = addDevices(nodes, { output: (text) => console.error("%s", text.trimEnd()) });
  const mounted = await mount(mountpoint, nodes, { defaultPermissions: true, ...options });
  const ended = untilUnmounted(mounted);
  console.log("Mounted on %s", mounted.mountpoint);
  await ended;
}

function mountArguments(
  { values, positionals }: Arguments<typeof MOUNT_FLAGS>,
  subtype: string,
): [string, MountOptions] {
  if (positionals.length !== 1) throw new FlagError("Give one MOUNTPOINT.");
  return [positionals[0], { subtype, ...parseMountOptions(values.o ?? []) }];
}

/** A signal unmounts, and a second one does not wait for the files that are in use. */
async function untilUnmounted(mounted: Mount): Promise<void> {
  const impatient = new AbortController();
  const failed = Promise.withResolvers<never>();
  let signals = 0;
  onInterrupt(() => {
    if (++signals > 1) impatient.abort();
    else mounted.close({ signal: impatient.signal }).catch(failed.reject);
  });
  const { fault, message } = await Promise.race([mounted.closed, failed.promise]);
  if (fault !== "none") throw new Error(message);
}
