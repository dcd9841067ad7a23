import { Buffer } from "node:buffer";
import { createHash, pbkdf2, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";
import { type BrokerOptions, Reason } from "@netrole/mqtt";

/** What a user's password must hash to, and how. */
interface Secret {
  readonly digest: Uint8Array;
  hash(password: Uint8Array): Uint8Array | Promise<Uint8Array>;
}

const MAX_FILE_SIZE = 64 * 2 ** 20;

/** The two forms that `mosquitto_passwd` writes: salted SHA-512, and PBKDF2 with its rounds. */
const HASHED = /^\$(?:6|7\$([1-9]\d{0,6}))\$([\w+/=]+)\$([\w+/]{86}==)\s*$/;

function sha512(...parts: Uint8Array[]): Uint8Array {
  return parts.reduce((hash, part) => hash.update(part), createHash("sha512")).digest();
}

function parseSecret(text: string, where: string): Secret {
  const [hashed, rounds, salt64, digest64] = HASHED.exec(text) ?? [];
  if (!hashed) {
    if (/^\$(\d\w?|argon2\w*|apr1|y)\$/.test(text)) {
      throw new Error(`${where}: this hash is damaged or of an unknown kind. Use $6$ or $7$.`);
    }
    return { digest: sha512(Buffer.from(text)), hash: sha512 };
  }
  const salt = Buffer.from(salt64, "base64");
  return {
    digest: Buffer.from(digest64, "base64"),
    hash: (password) =>
      rounds ? promisify(pbkdf2)(password, salt, +rounds, 64, "sha512") : sha512(password, salt),
  };
}

function decode(bytes: Uint8Array, path: string): string {
  const mark = bytes[0] << 8 | bytes[1];
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text;
  } catch {
    // The advice below is the same.
  }
  throw new Error(`${path} is not UTF-8 text. Save it as that.`);
}

/** Reads lines of `USER:PASSWORD`, and returns the hook that admits those users and no others. */
export async function readPasswordFile(path: string): Promise<BrokerOptions["authenticate"]> {
  if ((await Deno.stat(path)).size > MAX_FILE_SIZE) throw new Error(`${path} is over 64 MiB.`);
  const users = new Map<string | undefined, Secret>();
  for (const [index, line] of decode(await Deno.readFile(path), path).split(/\r\n?|\n/).entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const where = `${path}:${index + 1}`;
    const colon = line.indexOf(":");
    // Mosquitto trims both, too.
    const [user, secret] = [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
    if (colon < 0 || !user || !secret) throw new Error(`${where}: expected USER:PASSWORD.`);
    if (users.has(user)) throw new Error(`${where}: the user "${user}" comes twice.`);
    users.set(user, parseSecret(secret, where));
  }
  const [decoy] = users.values();
  if (!decoy) throw new Error(`${path} has no users, so nobody could connect.`);
  return async ({ username }, password) => {
    if (!password) return Reason.notAuthorized;
    // An unknown user costs as much as a known one, so that timing does not tell them apart.
    const { digest, hash } = users.get(username) ?? decoy;
    const matches = timingSafeEqual(await hash(password), digest);
    return matches && users.has(username) || Reason.badUserNameOrPassword;
  };
}
