// What makes a list of fields a request, a response or trailers (RFC 9113 §8).

import { type Field, HttpError } from "@netrole/http";
import {
  isFieldValue,
  isToken,
  originOf,
  parseContentLength,
  type RequestHead,
} from "@netrole/http/internal";
import { isConnectionField } from "./outgoing_head.ts";

const NAME = /^:?[!#$%&'*+.^_`|~0-9a-z-]+$/;
const PADDED = /^[ \t]|[ \t]$/;
const PATH = /^\/[^ \t]*$/;
const COLON = 58;

/** A request's head, with what it says of its body. */
export interface H2RequestHead extends RequestHead {
  readonly length: number | undefined;
  readonly expect: string | undefined;
}

export interface ResponseHead {
  readonly status: number;
  readonly fields: readonly Field[];
  readonly length: number | undefined;
}

/** The error for a message that §8.1.1 calls malformed. It ends one stream only. */
export function malformed(what: string): HttpError {
  return new HttpError(400, `The peer sent ${what}.`);
}

/** Whether a response may have this field. Servers do pad values, and clients do put up with it. */
export function allowedInResponse([name, value]: Field): boolean {
  return NAME.test(name) && isFieldValue(value) && !isConnectionField(name, value);
}

/** Whether a request may have this field (§8.2). */
export function allowedInRequest(field: Field): boolean {
  return allowedInResponse(field) && !PADDED.test(field[1]);
}

function isPseudo(field: Field): boolean {
  return field[0].charCodeAt(0) === COLON;
}

/** `value`, as that of a field that may not be repeated. */
function once(earlier: string | undefined, field: Field): string {
  if (earlier !== undefined) throw malformed(`${field[0]} twice`);
  return field[1];
}

function declaredLength(earlier: number | undefined, value: string): number {
  const length = parseContentLength(value);
  if (length !== undefined && length === (earlier ?? length)) return length;
  throw malformed("a Content-Length that is not one whole number");
}

/**
 * Makes sense of a request. Its fields come out as HTTP/1.1 would have them, so that a handler need
 * not know the version: with `host`, with one `cookie`, and with `upgrade` for `:protocol`.
 */
export function parseRequest(block: readonly Field[], secure: boolean): H2RequestHead {
  let method, scheme, path, authority, upgrade, host, expect, length;
  let at = 0;
  for (; at < block.length && isPseudo(block[at]); at++) {
    const field = block[at];
    if (field[0] === ":method") method = once(method, field);
    else if (field[0] === ":path") path = once(path, field);
    else if (field[0] === ":scheme") scheme = once(scheme, field);
    else if (field[0] === ":authority") authority = once(authority, field);
    else if (field[0] === ":protocol") upgrade = once(upgrade, field);
    else throw malformed(`${field[0]} in a request`);
  }
  const fields: Field[] = [];
  for (let cookie = -1; at < block.length; at++) {
    const field = block[at];
    const name = field[0];
    if (isPseudo(field)) throw malformed(`${name} after an ordinary field`);
    if (name === "content-length") length = declaredLength(length, field[1]);
    else if (name === "host") host = once(host, field);
    else if (name === "expect") expect = field[1];
    else if (name === "cookie" && cookie < 0) cookie = fields.length;
    else if (name === "cookie") {
      fields[cookie] = [name, `${fields[cookie][1]}; ${field[1]}`];
      continue;
    }
    fields.push(field);
  }

  if (method === undefined || (method !== "GET" && !isToken(method))) {
    throw malformed("no valid :method");
  }
  if (upgrade !== undefined && (method !== "CONNECT" || !isToken(upgrade))) {
    throw malformed("a :protocol that is not a name, or not in a CONNECT");
  }
  if (method === "CONNECT" && upgrade === undefined) {
    if (!authority || (scheme ?? path) !== undefined) throw malformed("a CONNECT to no host");
  } else if (!scheme || !path || !(PATH.test(path) || (path === "*" && method === "OPTIONS"))) {
    throw malformed("no :scheme, or no valid :path");
  }
  authority ??= host;
  if (authority !== undefined) {
    const origin = originOf(authority, secure);
    if (host === undefined) fields.push(["host", authority]);
    else if (originOf(host, secure) !== origin) throw malformed("a Host other than its :authority");
  }
  if (upgrade !== undefined) fields.push(["upgrade", upgrade]);
  const target = path ?? authority!;
  return { method, target, version: "2", fields, authority, upgrade, length, expect };
}

export function parseResponse(block: readonly Field[]): ResponseHead {
  const [name, status] = block[0] ?? [];
  // §8.6: there is no 101.
  if (name !== ":status" || !/^[1-9]\d\d$/.test(status) || status === "101") {
    throw malformed("a response with no valid :status");
  }
  const fields = withoutPseudo(block.slice(1));
  let length: number | undefined;
  for (const [name, value] of fields) {
    if (name === "content-length") length = declaredLength(length, value);
  }
  return { status: Number(status), fields, length };
}

/** `fields`, if they are all ordinary ones, as trailers must be. */
export function withoutPseudo(fields: readonly Field[]): readonly Field[] {
  const pseudo = fields.find(isPseudo);
  if (pseudo) throw malformed(`${pseudo[0]} where it does not belong`);
  return fields;
}
