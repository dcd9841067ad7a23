import { Buffer } from "node:buffer";
import { createPrivateKey, generateKeyPairSync } from "node:crypto";
import * as fs from "node:fs";
import { messageOf } from "@netrole/core/internal";
import { flushName, readKey, writeWhole } from "@netrole/net/internal";
import { AcmeError } from "./errors.ts";

const MAX_FILE_SIZE = 1024 * 1024;

/** Runs `task`, and names the file in whatever it throws. */
export function withFile<Value>(verb: string, path: string, task: () => Value): Value {
  try {
    return task();
  } catch (cause) {
    throw new AcmeError("storage", `Cannot ${verb} ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** A file's bytes, or nothing if it is missing. */
export function readIfPresent(path: string): Uint8Array | undefined {
  return withFile("read", path, () => {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    if (!stats) return undefined;
    if (!stats.isFile() || stats.size > MAX_FILE_SIZE) {
      throw new Error("it is not a file of at most 1 MiB.");
    }
    return fs.readFileSync(path);
  });
}

/** Replaces a file in one step, so that a crash leaves either the old one or the new. */
export function replaceFile(path: string, text: string): void {
  publish(path, text, fs.renameSync);
}

/** The key in a file, as PKCS #8. If there is no file, it is made with a new P-256 key. */
export function openKey(path: string): string {
  if (!readIfPresent(path)) {
    const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    publish(path, privateKey.export({ type: "pkcs8", format: "pem" }) as string, linkIfAbsent);
  }
  const bytes = readIfPresent(path) ?? new Uint8Array();
  return withFile("use the key in", path, () => {
    // libwebsockets keeps its account key as a JWK.
    const text = Buffer.from(bytes).toString().trim();
    const key = text.startsWith("{")
      ? createPrivateKey({ key: parseJwk(text), format: "jwk" })
      : readKey(bytes, undefined);
    if (key.asymmetricKeyType !== "rsa" && key.asymmetricKeyType !== "ec") {
      throw new Error("it is neither RSA nor ECDSA.");
    }
    return key.export({ type: "pkcs8", format: "pem" }) as string;
  });
}

function parseJwk(text: string): Record<string, string> {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message would quote the secret.
    throw new Error("it starts as a JWK does, but is not JSON.");
  }
}

/** Unlike a rename, a link never replaces the key that another process has just made. */
function linkIfAbsent(from: string, to: string): void {
  try {
    fs.linkSync(from, to);
  } catch (error) {
    if ((error as { code?: string }).code !== "EEXIST") throw error;
  }
}

function publish(path: string, text: string, place: (from: string, to: string) => void): void {
  withFile("write", path, () => {
    writeWhole(path, text, place);
    flushName(path);
  });
}
