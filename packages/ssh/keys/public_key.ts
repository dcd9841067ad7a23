import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { copyBytes, decodeLatin1 } from "@netrole/core/internal";
import { SIGNATURES } from "../algorithms.ts";
import { importSignature, parseKey } from "../library.ts";
import { Reader } from "../wire.ts";

const MIN_RSA_BITS = 2048, MAX_RSA_BITS = 16384;

/** A public key. */
export interface PublicKey {
  /** Its type, such as `ssh-ed25519` or `ssh-rsa`. */
  readonly type: string;
  /** The key as it is on the wire, which is what a `.pub` file has in base64. */
  readonly blob: Uint8Array;
  /** `SHA256:` and its hash, as `ssh-keygen -l` prints it. */
  readonly fingerprint: string;
}

/** The key in a blob, or the reason why it cannot be used. */
export function readPublicKey(blob: Uint8Array): PublicKey | string {
  try {
    const reader = new Reader(blob);
    const type = reader.text();
    if (![...SIGNATURES.values()].some(({ keyType }) => keyType === type)) {
      return `keys of type ${JSON.stringify(type.slice(0, 64))} are not supported`;
    }
    const first = reader.bytes();
    const last = type === "ssh-ed25519" ? first : reader.bytes();
    if (!reader.done || !isWellFormed(type, first, last)) return "the key is damaged";
    const bits = last.length * 8 + 24 - Math.clz32(last[0]);
    // A long exponent would make a signature slow to check.
    if (type === "ssh-rsa" && (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS || first.length > 8)) {
      return `an RSA key needs ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits, and a short exponent`;
    }
    const hash = createHash("sha256").update(blob).digest("base64");
    return { type, blob: copyBytes(blob), fingerprint: `SHA256:${hash.replace(/=+$/, "")}` };
  } catch {
    return "the key is damaged";
  }
}

function isWellFormed(type: string, first: Uint8Array, last: Uint8Array): boolean {
  if (type === "ssh-ed25519") return first.length === 32;
  if (type !== "ssh-rsa") return type === `ecdsa-sha2-${decodeLatin1(first, 0, first.length)}`;
  // Zeros in front would pass for bits, and with an exponent of 1 anyone can sign.
  const isShortest = (mpint: Uint8Array): boolean => mpint[0] > 0 || mpint[1] >= 0x80;
  return isShortest(first) && isShortest(last) && (first.length > 1 || first[0] > 1);
}

/** RFC 8332 §3: some signers leave out the zeros that start an RSA signature. */
function padRsa(signature: Uint8Array, key: PublicKey): Buffer {
  const reader = new Reader(key.blob);
  const [, , modulus] = [reader.bytes(), reader.bytes(), reader.bytes()];
  const missing = modulus.length - (modulus[0] === 0 ? 1 : 0) - signature.length;
  return Buffer.concat([Buffer.alloc(Math.max(missing, 0)), signature]);
}

/** Whether `signature`, as RFC 4253 §6.6 encodes it, is that of `key` over `data`. */
export function verifySignature(
  key: PublicKey,
  algorithm: string,
  data: Uint8Array,
  signature: Uint8Array,
): boolean {
  const reader = new Reader(signature);
  if (reader.text() !== algorithm) return false;
  const parsed = parseKey(`${key.type} ${Buffer.from(key.blob).toString("base64")}`);
  const raw = key.type === "ssh-rsa"
    ? padRsa(reader.bytes(), key)
    : importSignature(Buffer.from(reader.bytes()), key.type);
  if (parsed instanceof Error || !raw || !reader.done) return false;
  return parsed.verify(Buffer.from(data), raw, SIGNATURES.get(algorithm)!.hash) === true;
}
