/** The options before a key in `authorized_keys`, as sshd(8) describes them. */

import { formatIp, inPrefix, ipBytes, maskIp, parsePrefix } from "@netrole/net/internal";
import { matchesWildcard } from "../wildcard.ts";

/** What a line's options come to. */
export interface KeyOptions {
  command?: string;
  pty: boolean;
  env: Record<string, string>;
  from?: string[];
  /** Milliseconds since 1970. */
  expires: number;
}

/** These are about forwarding and `~/.ssh/rc`, which this server never does, so they always hold. */
const ABSENT_FEATURES = /^(no-)?(agent-forwarding|port-forwarding|x11-forwarding|user-rc)$/;
const ABSENT_TARGETS = /^(permitopen|permitlisten|tunnel)$/;
const OPTION = /([\w-]+)(?:="((?:\\"|\\(?!")|[^"\\])*)")?(,|(?=\s|$))/y;

/** Reads the options that start `line`. It returns them and the rest, or why the key is refused. */
export function readKeyOptions(line: string): [KeyOptions, string] | string {
  const options: KeyOptions = { pty: true, env: Object.create(null), expires: Infinity };
  if (/^(ssh|ecdsa|sk)-\S+\s/.test(line)) return [options, line];
  for (let at = 0;;) {
    OPTION.lastIndex = at;
    const match = OPTION.exec(line);
    if (!match) return 'it is neither "TYPE BASE64" nor options such as name="value" before that';
    const fault = apply(options, match[1].toLowerCase(), match[2]?.replaceAll('\\"', '"'));
    if (fault) return fault;
    at = OPTION.lastIndex;
    if (!match[3]) return [options, line.slice(at).trim()];
  }
}

function apply(options: KeyOptions, name: string, value: string | undefined): string | undefined {
  const unenforced = `the option "${name}" is not one that this server enforces`;
  if (value === undefined) {
    if (name === "restrict" || name === "no-pty" || name === "pty") options.pty = name === "pty";
    else if (!ABSENT_FEATURES.test(name)) return unenforced;
  } else if (name === "command" || name === "from") {
    if (options[name] !== undefined) return `"${name}" is given twice`;
    if (name === "command") options.command = value;
    else return checkPatterns(options.from = value.toLowerCase().split(","));
  } else if (name === "environment") {
    const [, variable, text] = /^(\w+)=([^\0]*)$/.exec(value) ?? [];
    if (!variable) return '"environment" must be like "NAME=value"';
    options.env[variable] ??= text;
  } else if (name === "expiry-time") {
    options.expires = Math.min(options.expires, parseTime(value));
    if (Number.isNaN(options.expires)) return '"expiry-time" must be YYYYMMDD[HHMM[SS]][Z]';
  } else if (!ABSENT_TARGETS.test(name)) return unenforced;
}

function checkPatterns(patterns: readonly string[]): string | undefined {
  for (const signed of patterns) {
    const pattern = signed.replace(/^!/, ""), prefix = parsePrefix(pattern);
    if (prefix) {
      // As in OpenSSH: 10.1.2.3/8 may be a slip for one host, and must not let in a whole network.
      const start = formatIp(maskIp(prefix.bytes, prefix.length));
      if (start === formatIp(prefix.bytes)) continue;
      return `in "from", the range "${pattern}" does not start at its first address, ${start}`;
    }
    if (!/[*?]/.test(pattern) || !/^([\d.*?]+|[\da-f*?]*:[\da-f:*?]*)$/.test(pattern)) {
      return `"from" is enforced for IP addresses only, and not "${pattern}"`;
    }
  }
}

function parseTime(text: string): number {
  const match = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(Z|UTC)?$/i.exec(text);
  if (!match) return NaN;
  const [, year, month, day, hour = "00", minute = "00", second = "00", zone] = match;
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone ? "Z" : ""}`);
}

/** Whether an address fits one of the patterns of `from`, and none that starts with `!`. */
export function comesFrom(patterns: readonly string[], address: string | undefined): boolean {
  const bytes = address === undefined ? undefined : ipBytes(address);
  if (!bytes) return false;
  const fitting = patterns.filter((signed) => {
    const pattern = signed.replace(/^!/, "");
    const prefix = parsePrefix(pattern);
    return prefix ? inPrefix(bytes, prefix) : matchesWildcard(pattern, formatIp(bytes));
  });
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith("!"));
}
