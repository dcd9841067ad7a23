/** What the apps share: flags, exit codes, and draining on a signal. */

import { parseArgs, type ParseArgsConfig } from "node:util";
import { type Address, type DrainOptions, formatAddress, NetroleError } from "@netrole/core";

/** The command line is wrong. The app exits with 2. */
export class FlagError extends Error {}

type Flag = NonNullable<ParseArgsConfig["options"]>[string];

/** Flags by their long names. An `alias` is the name that a well-known program gives the flag. */
export type Flags = Record<string, Flag & { alias?: string }>;

/** Every flag that this process has parsed for, which the snapshot of the API records. */
export const declaredFlags: Flags = {};

/** The flags' values, and the other arguments. */
export type Arguments<Options extends Flags> = ReturnType<
  typeof parseArgs<{ options: Options; allowPositionals: true }>
>;

/** Parses `args`. With `--help` it prints `usage` and exits. */
export function parseFlags<const Options extends Flags>(
  usage: string,
  options: Options,
  args: string[] = Deno.args,
): Arguments<Options> {
  Object.assign(declaredFlags, options);
  const aliased = Object.entries(options).filter(([, { alias }]) => alias);
  const aliases = Object.fromEntries(aliased.map(([, { alias, type }]) => [alias, { type }]));
  let parsed;
  try {
    const help = { type: "boolean" } as const;
    parsed = parseArgs({ args, options: { ...options, ...aliases, help }, allowPositionals: true });
  } catch (error) {
    throw new FlagError((error as Error).message.split(/\.\s/)[0].replace(/\.?$/, "."));
  }
  if ("help" in parsed.values) {
    console.log(usage.trim());
    Deno.exit(0);
  }
  const values: Record<string, unknown> = parsed.values;
  for (const [name, { alias }] of aliased) {
    if (values[alias!] === undefined) continue;
    if (name in values) throw new FlagError(`Give --${name} or --${alias}, not both.`);
    values[name] = values[alias!];
  }
  return parsed as Arguments<Options>;
}

/** A flag's value as a whole number from `min` to `max`. */
export function integerFlag(name: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new FlagError(`${name} must be a whole number from ${min} to ${max}, not "${text}".`);
}

/** A flag's value, which must be one of `choices`. */
export function choiceFlag<const Choice extends string>(
  name: string,
  text: string,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(text as Choice)) return text as Choice;
  throw new FlagError(`${name} must be one of ${choices.join(", ")}, not "${text}".`);
}

/** Runs an app and exits. A failure is one line on stderr, with 2 for a usage error and else 1. */
export async function runApp(name: string, main: () => Promise<number | void>): Promise<never> {
  try {
    Deno.exit(await main() ?? 0);
  } catch (error) {
    // A closed pipe means that whoever reads the output has all that they want.
    if (error instanceof Deno.errors.BrokenPipe) Deno.exit(0);
    const misused = error instanceof FlagError ||
      (error instanceof NetroleError && /^invalid_(option|argument)$/.test(error.code));
    const message = error instanceof Error ? error.message : String(error);
    const line = `${name}: ${message.replace(/\p{Cc}+/gu, " ")}${misused ? " See --help." : ""}`;
    console.error("%s", line);
    Deno.exit(misused ? 2 : 1);
  }
}

/** Calls `listener` on each SIGINT and SIGTERM. */
export function onInterrupt(listener: () => void): void {
  Deno.addSignalListener("SIGINT", listener);
  Deno.addSignalListener(Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM", listener);
}

/** A server, as far as an app needs to know it. */
export interface Served {
  readonly address: Address;
  close(options?: DrainOptions): Promise<void>;
}

/** Says where `server` listens, and drains it on SIGINT or SIGTERM. A second signal cuts that short. */
export function serveUntilInterrupted(server: Served, scheme: string): Promise<void> {
  return drainOnInterrupt(server, [`${scheme}://${formatAddress(server.address)}`]);
}

/** {@linkcode serveUntilInterrupted}, for a server with any number of sockets. */
export async function drainOnInterrupt(
  server: Pick<Served, "close">,
  urls: readonly string[],
): Promise<void> {
  const impatient = new AbortController();
  const interrupted = Promise.withResolvers<void>();
  let signals = 0;
  onInterrupt(() => ++signals === 1 ? interrupted.resolve() : impatient.abort());
  for (const url of urls) console.log(`Listening on ${url}`);
  await interrupted.promise;
  await server.close({ signal: impatient.signal });
}
