import { Buffer } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import process from "node:process";
import { NetroleError } from "@netrole/core";
import { checkOptions, is, messageOf } from "@netrole/core/internal";
import type { Grant, KeyOffer } from "../api.ts";
import { comesFrom, type KeyOptions, readKeyOptions } from "./key_options.ts";
import { keyText } from "./key_text.ts";
import { readPublicKey } from "./public_key.ts";

const MAX_FILE_SIZE = 4 * 1024 * 1024;
/** Twice what sshd(8) allows for. */
const MAX_LINE = 16 * 1024;

/** An `authorize` hook that follows an `authorized_keys` file. */
export interface AuthorizedKeys {
  /** The grant of the first line that lets this key in, from this address and at this time. */
  (offer: KeyOffer): Grant | false;
  /** The fingerprints of the keys that can be used, as last read. */
  readonly fingerprints: readonly string[];
  /** Each line that is refused, as `file:line: why`, as last read. */
  readonly warnings: readonly string[];
}

interface Table {
  readonly keys: Map<string, KeyOptions[]>;
  readonly warnings: string[];
}

/**
 * Lets in the keys of an `authorized_keys` file, under any user name. The file is read now, which
 * throws if that fails, and again whenever it has changed. `{ text }` stands in for a file.
 */
export function authorizedKeys(source: string | { text: string }): AuthorizedKeys {
  if (typeof source !== "string") {
    checkOptions("authorizedKeys", { ...source, text: source?.text ?? null }, { text: is.string });
  }
  const current = typeof source === "string"
    ? follow(source)
    : () => table ?? parse("authorized_keys", keyText(source.text));
  let table: Table | undefined = undefined;
  table = current();

  const authorize = ({ key, client }: KeyOffer): Grant | false => {
    const { context, remoteAddress } = client;
    const before = table;
    try {
      table = current();
    } catch (error) {
      context.log.warn(`${messageOf(error)} Nobody can log in.`);
      return false;
    }
    if (table !== before) { for (const warning of table.warnings) context.log.warn(warning); }
    const line = table.keys.get(key.fingerprint)?.find(({ from, expires }) =>
      context.date() <= expires && (!from || comesFrom(from, remoteAddress?.hostname))
    );
    return line ? { command: line.command, pty: line.pty, env: { ...line.env } } : false;
  };
  return Object.defineProperties(authorize, {
    fingerprints: { get: () => [...table!.keys.keys()] },
    warnings: { get: () => table!.warnings },
  }) as AuthorizedKeys;
}

function follow(path: string): () => Table {
  let content: Uint8Array | undefined;
  let table: Table;
  return () => {
    try {
      const stats = statSync(path);
      if (!stats.isFile() || stats.size > MAX_FILE_SIZE) {
        throw new Error("it is not a file of at most 4 MiB");
      }
      if (stats.mode & 0o002 && process.platform !== "win32") {
        throw new Error("anyone may write to it. Run chmod o-w on it");
      }
      // A time stamp is too coarse to tell that a key was just taken out.
      const bytes = readFileSync(path);
      if (!content || !bytes.equals(content)) table = parse(path, keyText(content = bytes));
      return table;
    } catch (cause) {
      throw new NetroleError("storage", `Cannot use ${path}: ${messageOf(cause)}.`, { cause });
    }
  };
}

function parse(name: string, text: string): Table {
  const table: Table = { keys: new Map(), warnings: [] };
  text.split("\n").forEach((padded, index) => {
    const line = padded.trim();
    const fault = line === "" || line.startsWith("#") ? undefined : add(table, line);
    if (fault) table.warnings.push(`${name}:${index + 1}: This line is refused: ${fault}.`);
  });
  return table;
}

function add({ keys }: Table, line: string): string | undefined {
  if (line.length > MAX_LINE) return `it is longer than ${MAX_LINE} characters`;
  if (/^-{4,5} ?BEGIN/.test(line)) {
    return "it starts a private or exported key. Use the one line of a .pub file";
  }
  if (/^[\w+/=]{32,}$/.test(line)) return "it is part of a key. Keep each key on one line";
  const read = readKeyOptions(line);
  if (typeof read === "string") return read;
  const [options, rest] = read;
  const [type, base64 = ""] = rest.split(/\s+/, 2);
  if (!/^[A-Za-z\d+/]+={0,2}$/.test(base64)) return 'its key is not "TYPE BASE64"';
  const key = readPublicKey(Buffer.from(base64, "base64"));
  if (typeof key === "string") return key;
  if (key.type !== type) return `it says ${type}, but the key is ${key.type}`;
  if (!keys.get(key.fingerprint)?.push(options)) keys.set(key.fingerprint, [options]);
}
