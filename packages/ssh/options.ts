import {
  type BackpressureOptions,
  createLimits,
  type Limits,
  UsageError,
  VERSION,
} from "@netrole/core";
import { BACKPRESSURE_RULES, is, pickOptions, type Rules } from "@netrole/core/internal";
import type { SshClient, SshHandlers } from "./api.ts";
import { type HostKey, signingKeys } from "./keys/host_key.ts";
import type { ParsedKey } from "./library.ts";

/** Text that a client shows before it logs in, alone or with its language tag. At most 32 kB. */
export type Banner = string | { readonly text: string; readonly language?: string };

/** Options for {@linkcode ssh}. The watermarks hold for the connection, and for each session. */
export interface SshOptions<Data = unknown> extends SshHandlers<Data>, BackpressureOptions {
  /** The host key's file, which is made if it is missing, or a loaded key, or one of each type. */
  hostKey: string | HostKey | readonly (string | HostKey)[];
  /** Shown before login. @default none */
  banner?: Banner | ((client: SshClient) => Banner | undefined);
  /** The identification string, which starts with `SSH-2.0-`. @default Netrole and its version */
  serverString?: string;
  /** The variables that a client may set, with `*` and `?`. @default ["LANG", "LC_*"] */
  acceptEnv?: readonly string[];
  /** The connection closes at this many refused keys. @default 6 */
  maxAttempts?: number;
  /** Milliseconds from connecting to logging in. @default 60000 */
  handshakeTimeout?: number;
  /** Connections that have not logged in. Further ones are closed at once. @default 100 */
  maxUnauthenticated?: number;
  /** Sessions at once on a connection. Each may hold 2 MiB of unread input. @default 10 */
  maxSessions?: number;
  /** Milliseconds of silence before a ping. Three that go unanswered close it. @default 30000 */
  pingInterval?: number;
  /** Keys are replaced after this much traffic. @default 1 GiB */
  rekeyBytes?: number;
}

const KEY = is.either(is.string, is.object);
const ONE_OR_MORE = is.either(is.between(1, Number.MAX_SAFE_INTEGER), is.oneOf(Infinity));

/** Rules for {@linkcode SshOptions}. */
export const SSH_RULES: Rules<SshOptions> = {
  ...BACKPRESSURE_RULES,
  hostKey: KEY,
  banner: is.either(is.string, is.object, is.function),
  serverString: (value) =>
    typeof value === "string" && /^SSH-2\.0-[!-~][ -~]{0,244}$/.test(value)
      ? undefined
      : 'one line of ASCII that starts with "SSH-2.0-", of at most 253 characters',
  acceptEnv: (value) =>
    Array.isArray(value) && value.every((it) => typeof it === "string" && /^[\w*?]+$/.test(it))
      ? undefined
      : 'a list with one name or pattern in each item, such as ["LANG", "LC_*"]',
  maxAttempts: ONE_OR_MORE,
  handshakeTimeout: is.duration,
  maxUnauthenticated: ONE_OR_MORE,
  maxSessions: is.count,
  pingInterval: is.duration,
  rekeyBytes: is.between(64 * 1024, 2 ** 35),
  authorize: is.function,
  open: is.function,
  env: is.function,
  pty: is.function,
  exec: is.function,
  shell: is.function,
  subsystem: is.function,
  resize: is.function,
  kill: is.function,
  close: is.function,
  disconnect: is.function,
};

type Settings = Omit<
  SshOptions,
  keyof SshHandlers | keyof BackpressureOptions | "hostKey" | "banner"
>;

/** One service's options with their defaults, and the count that its connections share. */
export interface Config extends Readonly<Required<Settings>> {
  readonly handlers: SshHandlers;
  readonly banner: SshOptions["banner"];
  readonly hostKeys: Readonly<Record<string, ParsedKey>>;
  readonly limits: Limits;
  unauthenticated: number;
}

/** Fills in the defaults and opens the host keys. */
export function configure(options: SshOptions): Config {
  const sources = [options.hostKey ?? []].flat();
  if (sources.length === 0) {
    const message = 'ssh: "hostKey" is needed. Give a path, and the key is made on first start.';
    throw new UsageError("invalid_option", message);
  }
  if (typeof options.banner !== "function") bannerFields(options.banner);
  return {
    handlers: options,
    banner: options.banner,
    limits: createLimits({ ...pickOptions(options, BACKPRESSURE_RULES), throttle: true }),
    hostKeys: signingKeys(sources),
    serverString: options.serverString ?? `SSH-2.0-Netrole_${VERSION.replaceAll("-", "_")}`,
    acceptEnv: options.acceptEnv ?? ["LANG", "LC_*"],
    maxAttempts: options.maxAttempts ?? 6,
    handshakeTimeout: options.handshakeTimeout ?? 60_000,
    maxUnauthenticated: options.maxUnauthenticated ?? 100,
    maxSessions: options.maxSessions ?? 10,
    pingInterval: options.pingInterval ?? 30_000,
    rekeyBytes: options.rekeyBytes ?? 2 ** 30,
    unauthenticated: 0,
  };
}

/** A banner's text, with the line ends of RFC 4252 §5.4, and its language. */
export function bannerFields(banner: Banner | undefined): [string, string] | undefined {
  if (!banner) return undefined;
  const { text, language = "" } = typeof banner === "string" ? { text: banner } : banner;
  const lines = typeof text === "string" &&
    text.replace(/^\ufeff|\r?\n$/g, "").replace(/\r?\n|$/g, "\r\n");
  if (lines && new TextEncoder().encode(lines + language).length <= 32_000) {
    return [lines, language];
  }
  throw new UsageError("invalid_option", 'ssh: "banner" must be text of at most 32,000 bytes.');
}
