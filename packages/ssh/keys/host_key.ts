import { Buffer } from "node:buffer";
import { generateKeyPairSync, randomInt } from "node:crypto";
import fs from "node:fs";
import process from "node:process";
import { UsageError } from "@netrole/core";
import { checkOptions, concatBytes, encodeUtf8, is, messageOf } from "@netrole/core/internal";
import { flushName, writeWhole } from "@netrole/net/internal";
import { SIGNATURES } from "../algorithms.ts";
import { HostKeyError } from "../errors.ts";
import { type ParsedKey, parseKey } from "../library.ts";
import { encode } from "../wire.ts";
import { keyText } from "./key_text.ts";
import { type PublicKey, readPublicKey } from "./public_key.ts";

const MAX_FILE_SIZE = 64 * 1024;

/** A server's key pair. Only its public half shows. */
export interface HostKey extends PublicKey {
  /** The type and the key in base64, as they follow the host's name in `known_hosts`. */
  readonly line: string;
}

/** Somewhere other than a file to keep a host key. */
export interface HostKeyStore {
  /** The private key as `ssh-keygen` writes it, or nothing if there is none yet. */
  load(): string | Uint8Array | undefined | Promise<string | Uint8Array | undefined>;
  /** Keeps a new private key. It is not used unless this succeeds. */
  store(key: string): unknown;
}

const privateHalves = new WeakMap<HostKey, ParsedKey>();

/**
 * The host key in a file or a store. If there is none, an Ed25519 key is made and stored first.
 * It rejects with a {@linkcode HostKeyError}, and never replaces a key that it cannot read.
 */
export async function loadHostKey(source: string | HostKeyStore): Promise<HostKey> {
  if (typeof source === "string") return openKeyFile(source);
  checkOptions("loadHostKey", { load: source?.load ?? null, store: source?.store ?? null }, {
    load: is.function,
    store: is.function,
  });
  let content;
  try {
    content = await source.load();
    if (content === undefined || content === null) await source.store(content = generateKey());
  } catch (cause) {
    throw new HostKeyError("storage", `The host key's store failed: ${messageOf(cause)}`, {
      cause,
    });
  }
  return readHostKey(content, "the store");
}

/** The private keys by the signature algorithms that they serve. */
export function signingKeys(sources: readonly (string | HostKey)[]): Record<string, ParsedKey> {
  const keys: Record<string, ParsedKey> = {};
  for (const source of sources) {
    const key = privateHalves.get(typeof source === "string" ? openKeyFile(source) : source);
    if (!key || Object.values(keys).some(({ type }) => type === key.type)) {
      const message = 'ssh: "hostKey" takes paths and results of loadHostKey, one for each type.';
      throw new UsageError("invalid_option", message);
    }
    for (const [name, { keyType }] of SIGNATURES) if (keyType === key.type) keys[name] = key;
  }
  return keys;
}

function openKeyFile(path: string): HostKey {
  let content: Uint8Array, mode: number;
  try {
    if (!fs.statSync(path, { throwIfNoEntry: false })) createKeyFile(path);
    const stats = fs.statSync(path);
    if (!stats.isFile() || stats.size > MAX_FILE_SIZE) {
      throw new Error("it is not a file of at most 64 KiB.");
    }
    content = fs.readFileSync(path);
    mode = stats.mode & 0o777;
  } catch (cause) {
    const message = `Cannot open the host key ${path}: ${messageOf(cause)}`;
    throw new HostKeyError("storage", message, { cause });
  }
  const key = readHostKey(content, path);
  // A group may read it, as that is how some systems hand a key to a service.
  if (mode & 0o026 && process.platform !== "win32") {
    const message = `The host key ${path} has mode 0${mode.toString(8)}, so other users can read ` +
      "or change it. Run chmod 600 on it, or mount a filesystem that has no modes with fmask=077.";
    throw new HostKeyError("storage", message);
  }
  return key;
}

/** The name appears only once the whole key is on the disk, and never over another's key. */
function createKeyFile(path: string): void {
  writeWhole(path, generateKey(), linkIfAbsent);
  try {
    flushName(path);
  } catch (error) {
    // Some filesystems cannot flush a folder.
    if ((error as { code?: string }).code !== "EINVAL") throw error;
  }
}

function linkIfAbsent(draft: string, path: string): void {
  try {
    fs.linkSync(draft, path);
  } catch {
    // FAT has no links. A symbolic link to a disk that is not mounted yet takes the name too.
    if (!fs.lstatSync(path, { throwIfNoEntry: false })) fs.renameSync(draft, path);
  }
}

function readHostKey(content: string | Uint8Array, place: string): HostKey {
  const refuse = (why: string): never => {
    const message = `Cannot use the host key in ${place}: ${why}. It needs a private key with no ` +
      "passphrase, as ssh-keygen writes it. Remove it to have a new one made.";
    throw new HostKeyError("invalid_key", message);
  };
  const parsed = parseKey(keyText(content).replace(/^\s+|(?<![ \t])[ \t]+$/gm, ""));
  if (parsed instanceof Error) return refuse(parsed.message);
  if (!parsed.isPrivateKey()) return refuse("it is a public key");
  const key = readPublicKey(parsed.getPublicSSH());
  if (typeof key === "string") return refuse(key);
  const signature = parsed.sign(
    Buffer.from(key.blob),
    key.type === "ssh-rsa" ? "sha256" : undefined,
  );
  if (signature instanceof Error) return refuse(signature.message);
  const hostKey = { ...key, line: `${key.type} ${Buffer.from(key.blob).toString("base64")}` };
  privateHalves.set(hostKey, parsed);
  return hostKey;
}

/** A new Ed25519 key in the format of OpenSSH's PROTOCOL.key. */
function generateKey(): string {
  // ssh2's generator drops the leading zeros of a public key, which spoils one key in 256.
  const pair = generateKeyPairSync("ed25519");
  const point = pair.publicKey.export({ type: "spki", format: "der" }).subarray(-32);
  const seed = pair.privateKey.export({ type: "pkcs8", format: "der" }).subarray(16, 48);
  const check = randomInt(2 ** 32);
  const secret = encode(check, check, "ssh-ed25519", point, concatBytes([seed, point]), "");
  const padding = Uint8Array.from({ length: -secret.length & 7 }, (_, index) => index + 1);
  const body = concatBytes([
    encodeUtf8("openssh-key-v1\0"),
    encode("none", "none", "", 1, encode("ssh-ed25519", point), concatBytes([secret, padding])),
  ]);
  const lines = Buffer.from(body).toString("base64").match(/.{1,70}/g)!.join("\n");
  return `-----BEGIN OPENSSH PRIVATE KEY-----\n${lines}\n-----END OPENSSH PRIVATE KEY-----\n`;
}
