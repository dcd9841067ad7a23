// AWS Signature Version 4, with the signature in the Authorization header.

import { createHash, createHmac } from "node:crypto";
import type { Field } from "@netrole/http";

/** What is signed. */
export interface Signable {
  readonly method: string;
  /** The path and query, as they are sent. */
  readonly target: string;
  /** The headers to sign, with `host` and `x-amz-date` among them. */
  readonly fields: readonly Field[];
  /** The payload's SHA-256 in hexadecimal, or `UNSIGNED-PAYLOAD`. */
  readonly payloadHash: string;
}

/** Who signs, and for what. */
export interface Signer {
  readonly keyId: string;
  readonly secret: string;
  readonly region: string;
  readonly service: string;
}

export function sha256(data: string | Uint8Array): string {
  return createHash("sha256").update(data).digest("hex");
}

/** A time in the form of `x-amz-date`. */
export function amzDate(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(/[-:]|\.\d+/g, "");
}

/** The value of the `Authorization` header. */
export function sign(request: Signable, { keyId, secret, region, service }: Signer): string {
  const headers = new Map<string, string>();
  for (const [given, value] of request.fields) {
    const name = given.toLowerCase();
    const tidy = value.replace(/[ \t]+/g, " ").replace(/^ | $/g, "");
    headers.set(name, headers.has(name) ? `${headers.get(name)},${tidy}` : tidy);
  }
  const names = [...headers.keys()].sort();
  const [, path, query] = /^([^?]*)\??(.*)$/s.exec(request.target)!;
  const canonical = [
    request.method,
    canonicalPath(path, service),
    canonicalQuery(query),
    ...names.map((name) => `${name}:${headers.get(name)}`),
    "",
    names.join(";"),
    request.payloadHash,
  ].join("\n");
  const date = headers.get("x-amz-date")!;
  const scope = [date.slice(0, 8), region, service, "aws4_request"];
  // A header's text is one character a byte.
  const digest = createHash("sha256").update(canonical, "latin1").digest("hex");
  const text = ["AWS4-HMAC-SHA256", date, scope.join("/"), digest].join("\n");
  let key: string | Uint8Array = `AWS4${secret}`;
  for (const part of scope) key = createHmac("sha256", key).update(part).digest();
  const signature = createHmac("sha256", key).update(text).digest("hex");
  return `AWS4-HMAC-SHA256 Credential=${keyId}/${scope.join("/")}, ` +
    `SignedHeaders=${names.join(";")}, Signature=${signature}`;
}

/** S3 takes the path as it is, escaped once. Every other service tidies it and escapes it again. */
function canonicalPath(path: string, service: string): string {
  const segments = (service === "s3" ? path : path.replace(/\/+/g, "/")).split("/");
  return segments.map((segment) => escape(service === "s3" ? unescape(segment) : segment)).join(
    "/",
  );
}

function canonicalQuery(query: string): string {
  const order = (a: string, b: string): number => a < b ? -1 : a > b ? 1 : 0;
  return query.split("&").filter(Boolean)
    .map((pair) => /^([^=]*)=?(.*)$/s.exec(pair)!.slice(1).map((part) => escape(unescape(part))))
    .sort((a, b) => order(a[0], b[0]) || order(a[1], b[1]))
    .map((pair) => pair.join("="))
    .join("&");
}

/** These two work on one character a byte, so bytes that are no UTF-8 come through as they were. */
function unescape(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

function escape(bytes: string): string {
  const hex = (byte: string): string => byte.charCodeAt(0).toString(16).toUpperCase();
  return bytes.replace(/[^\w.~-]/g, (byte) => `%${hex(byte).padStart(2, "0")}`);
}
