import { type BlobName, BlobStore, createStreams, type DirectStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { loadPolicy, type Policy } from "@netrole/ss/policy";
import { type Arguments, FlagError, integerFlag } from "../cli.ts";

/** The flags that say what the policy is. */
export const POLICY = {
  policy: { type: "string" },
  overlay: { type: "string", multiple: true },
} as const;

/** The flags of whoever makes the connections. */
export const DIRECT = {
  ...POLICY,
  blob: { type: "string", multiple: true },
  "blob-file": { type: "string", multiple: true },
  "no-fetch-policy": { type: "boolean" },
} as const;

/** The flags of the link between a proxy and its clients. */
export const LINK = {
  cert: { type: "string" },
  key: { type: "string" },
  ca: { type: "string" },
  line: { type: "string" },
  baud: { type: "string" },
} as const;

type Values<Flags extends typeof POLICY | typeof LINK> = Arguments<Flags>["values"];

/** Loads a policy, and prints its warnings. */
export async function policyOf(
  { policy: file, overlay = [] }: Values<typeof POLICY>,
): Promise<Policy> {
  if (file === undefined) throw new FlagError("Give --policy FILE.");
  const policy = await loadPolicy(file, ...overlay);
  for (const { message } of policy.warnings) console.error("warning: %s", message);
  return policy;
}

/** The streams of the policy, with the blobs that the flags give. */
export async function directStreams(values: Values<typeof DIRECT>): Promise<DirectStreams> {
  const blobs = new BlobStore();
  for (const flag of ["blob", "blob-file"] as const) {
    for (const [place, value] of pairs(`--${flag}`, values[flag])) {
      const [name, slot = "0"] = place.split(/:(.*)/);
      const contents = flag === "blob" ? value : await Deno.readFile(value);
      blobs.set(name as BlobName, contents, integerFlag("A slot", slot, 0, 254));
    }
  }
  const policy = await policyOf(values);
  const fetchPolicy = !values["no-fetch-policy"];
  const streams = await createStreams({ policy, protocols, blobs, fetchPolicy });
  // A download replaces the policy, and the overlays are meant for whichever is in force.
  if (streams.policy !== policy) {
    for (const file of values.overlay ?? []) streams.overlay(await Deno.readFile(file));
  }
  return streams;
}

/** The certificate, key and authority of a link, if it is to have TLS. */
export function tlsOf(
  values: Values<typeof LINK>,
): { cert?: Uint8Array; key?: Uint8Array; ca?: Uint8Array } | undefined {
  if ((values.cert === undefined) !== (values.key === undefined)) {
    throw new FlagError("Give both --cert and --key, or neither.");
  }
  const [cert, key, ca] = [values.cert, values.key, values.ca]
    .map((path) => path === undefined ? undefined : Deno.readFileSync(path));
  return cert || ca ? { cert, key, ca } : undefined;
}

/** The serial line of a link, if it has one. */
export function lineOf(
  { line, baud }: Values<typeof LINK>,
): { file: string; baudRate: number } | undefined {
  if (line !== undefined) {
    return { file: line, baudRate: integerFlag("--baud", baud ?? "115200", 1, 2 ** 31 - 1) };
  }
  if (baud !== undefined) throw new FlagError("--baud needs --line.");
}

/** The values of a flag that takes NAME=VALUE. */
export function pairs(flag: string, given: readonly string[] = []): [string, string][] {
  return given.map((pair) => {
    const at = pair.indexOf("=");
    // The text is not shown, as it may be a secret.
    if (at < 1) throw new FlagError(`${flag} takes a name, "=" and a value.`);
    return [pair.slice(0, at), pair.slice(at + 1)];
  });
}

/** Refuses any of `flags` that was given, as they mean nothing `where`. */
export function refuse(values: object, flags: object, where: string): void {
  const flag = Object.keys(values).find((name) => name in flags);
  if (flag) throw new FlagError(`--${flag} does not apply ${where}.`);
}

const FLAG_OF_OPTION: Record<string, string> = {
  "serveProxy: ": "",
  'set "users" to "any"': "give --allow-user any",
  '"users"': "--allow-user",
  '"allowRemote"': "--allow-remote",
  '"tls: { cert, key, ca }"': "--cert, --key and --ca",
};

/** Throws a proxy's error again, with flags in place of the options that it names. */
export function inFlagTerms(error: Error): never {
  for (const [option, flag] of Object.entries(FLAG_OF_OPTION)) {
    if (error.message.includes(option)) error.message = error.message.replace(option, flag);
  }
  throw error;
}

/** The one argument that a command takes. */
export function only(positionals: readonly string[], what: string): string {
  if (positionals.length !== 1) throw new FlagError(`Give one ${what}.`);
  return positionals[0];
}
