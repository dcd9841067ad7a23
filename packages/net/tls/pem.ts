import { Buffer } from "node:buffer";
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { NetroleError } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";
import type { TlsMaterial } from "./options.ts";

/** A certificate or key that was given in the options cannot be used. */
export class CredentialError extends NetroleError<
  "invalid_certificate" | "invalid_key" | "key_mismatch"
> {}

/** One end's certificates and key, as clean PEM. */
export interface TlsIdentity {
  /** This end's certificate, then its intermediates. */
  readonly chain: readonly string[];
  /** The private key of the first. */
  readonly key: string;
}

/** Each certificate in `material`, as clean PEM. `option` is its name, for errors. */
export function readCertificates(option: string, material: TlsMaterial): string[] {
  const found = isDer(material)
    ? [armour("CERTIFICATE", Buffer.from(material).toString("base64"))]
    : blocks(material, /^CERTIFICATE$/);
  if (found.length === 0) {
    const message = `"${option}" holds no certificate. ${describe(material)}`;
    throw new CredentialError("invalid_certificate", message);
  }
  for (const [index, pem] of found.entries()) {
    try {
      new X509Certificate(pem);
    } catch (cause) {
      const message = `Certificate ${index + 1} in "${option}" is damaged: ${messageOf(cause)}`;
      throw new CredentialError("invalid_certificate", message, { cause });
    }
  }
  return found;
}

/** Reads a chain and its key, and checks that they belong together. */
export function readIdentity(
  cert: TlsMaterial,
  key: TlsMaterial,
  passphrase: string | undefined,
): TlsIdentity {
  const chain = readCertificates("cert", cert);
  const privateKey = readKey(key, passphrase);
  const index = chain.findIndex((pem) => new X509Certificate(pem).checkPrivateKey(privateKey));
  if (index !== 0) {
    const subject = new X509Certificate(chain[0]).subject?.replaceAll("\n", ", ");
    const hint = index > 0
      ? `It belongs to certificate ${index + 1}, which has to come first.`
      : "Give the key that the certificate was issued for.";
    const message = `"key" does not match the certificate in "cert" (${subject}). ${hint}`;
    throw new CredentialError("key_mismatch", message);
  }
  return { chain, key: privateKey.export({ type: "pkcs8", format: "pem" }) as string };
}

/** Reads a private key from PEM or DER. */
export function readKey(material: TlsMaterial, passphrase: string | undefined): KeyObject {
  if (isDer(material)) {
    for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
      try {
        return createPrivateKey({ key: Buffer.from(material), format: "der", type, passphrase });
      } catch {
        // DER does not say which of the three it is.
      }
    }
    const message = '"key" is DER, but no key that can be read. Is it encrypted, or a certificate?';
    throw new CredentialError("invalid_key", message);
  }
  const [key] = blocks(material, /PRIVATE KEY$/);
  if (!key) throw new CredentialError("invalid_key", `"key" holds no key. ${describe(material)}`);
  const encrypted = /ENCRYPTED( PRIVATE|\n)/.test(key);
  if (encrypted && passphrase === undefined) {
    throw new CredentialError("invalid_key", '"key" is encrypted. Give its "passphrase".');
  }
  try {
    return createPrivateKey(encrypted ? { key, passphrase } : key);
  } catch (cause) {
    const message = encrypted
      ? '"passphrase" does not decrypt "key". If it is right, the runtime may lack the cipher, as ' +
        'Deno lacks Triple DES. "openssl pkey -aes256" rewrites a key with one that it has.'
      : `"key" cannot be read: ${messageOf(cause)}`;
    throw new CredentialError("invalid_key", message, { cause });
  }
}

/** DER starts with a SEQUENCE, whose tag is also the digit 0, and is never all text. */
function isDer(material: TlsMaterial): material is Uint8Array {
  return typeof material !== "string" && material[0] === 0x30 && material.includes(0x02);
}

function textOf(material: TlsMaterial): string {
  if (typeof material === "string") return material;
  // Windows PowerShell saves redirected output as UTF-16.
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[material[0]] ?? "utf-8";
  return new TextDecoder(encoding).decode(material);
}

/** RFC 7468, read leniently: what lies between blocks, and all white space, is ignored. */
function blocks(material: TlsMaterial, wanted: RegExp): string[] {
  const found: string[] = [];
  // A key that was kept in an environment variable often has its line ends spelled out.
  for (const part of textOf(material).replace(/\\[rn]/g, "\n").split("-----BEGIN ").slice(1)) {
    const [label, body, end] = part.split("-----");
    if (!wanted.test(label)) continue;
    if (end !== `END ${label}`) {
      const code = label === "CERTIFICATE" ? "invalid_certificate" : "invalid_key";
      throw new CredentialError(code, `A ${label} block has no END line. Was the file cut short?`);
    }
    const lines = body.split(/[\r\n]/).map((line) => line.trim());
    const headers = lines.filter((line) => line.includes(":"));
    const base64 = lines.filter((line) => !line.includes(":")).join("").replace(/\s/g, "");
    found.push(armour(label, base64, headers));
  }
  return found;
}

function armour(label: string, base64: string, headers: string[] = []): string {
  const lines = [
    ...headers,
    ...(headers.length > 0 ? [""] : []),
    ...base64.match(/.{1,64}/g) ?? [],
  ];
  return `-----BEGIN ${label}-----\n${lines.join("\n")}\n-----END ${label}-----\n`;
}

/** What was given in place of the thing wanted, without showing any of it. */
function describe(material: TlsMaterial): string {
  const text = textOf(material);
  const label = /-----BEGIN ([A-Z0-9 ]{1,40})-----/.exec(text)?.[1];
  if (label) return `It starts with a block of type ${label}.`;
  if (text.trim() === "") return "It is empty.";
  return "Give the contents of a PEM file, not its path.";
}
