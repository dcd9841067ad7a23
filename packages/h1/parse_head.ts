import { HttpError, type HttpVersion } from "@netrole/http";
import {
  fieldValue,
  isNamed,
  isToken,
  listHas,
  originOf,
  type RequestHead,
} from "@netrole/http/internal";
import { declaredFraming, type Framing, persists } from "./framing.ts";
import type { Head } from "./head_reader.ts";

/** A request's head, with what it says of its connection. */
export interface H1RequestHead extends RequestHead {
  readonly framing: Framing;
  readonly keepAlive: boolean;
  readonly expectsContinue: boolean;
}

/** Makes sense of a request's head, or throws the `HttpError` to refuse it with. */
export function parseRequest({ startLine, fields }: Head, secure: boolean): H1RequestHead {
  const first = startLine.indexOf(" ");
  const second = startLine.indexOf(" ", first + 1);
  const method = startLine.slice(0, first);
  const target = startLine.slice(first + 1, second);
  if (second < 0 || target === "" || !isToken(method) || target.includes("\t")) {
    throw new HttpError(400, "The request line is not a method, a target and a version.");
  }
  const version = parseVersion(startLine.slice(second + 1));

  const host = fieldValue(fields, "host");
  if (host === undefined && version !== "1.0") throw new HttpError(400, "There is no Host header.");
  // Two Host lines are joined by a comma and a space, which no valid host has.
  if (host) originOf(host, secure);
  const authority = target[0] === "/" ? host : authorityIn(method, target, secure) ?? host;

  const expect = version === "1.0" ? undefined : fieldValue(fields, "expect");
  if (expect !== undefined && !isNamed(expect, "100-continue")) {
    throw new HttpError(417, 'The only Expect that is understood is "100-continue".');
  }
  const framing = declaredFraming(fields, version) ?? 0;
  const connection = fieldValue(fields, "connection");
  const mayUpgrade = version !== "1.0" && framing === 0 && listHas(connection, "upgrade");
  return {
    method,
    target,
    version,
    fields,
    authority,
    upgrade: mayUpgrade ? fieldValue(fields, "upgrade") : undefined,
    framing,
    // What follows a CONNECT that was refused may be meant for the tunnel.
    keepAlive: method !== "CONNECT" && persists(connection, version),
    expectsContinue: expect !== undefined && framing !== 0,
  };
}

/** The authority in a target that is not a path (RFC 9112 §3.2). */
function authorityIn(method: string, target: string, secure: boolean): string | undefined {
  if (method === "OPTIONS" && target === "*") return undefined;
  const authority = method === "CONNECT" ? target : /^https?:\/\/([^/?#]*)/i.exec(target)?.[1];
  if (authority === undefined) throw new HttpError(400, "The target is not a path or an HTTP URL.");
  originOf(authority, secure);
  return authority;
}

/** The parts of a status line. The reason phrase may be missing, with or without its space. */
export function parseStatusLine(
  line: string,
): { version: HttpVersion; status: number; statusText: string } {
  if (line === "HTTP/1.1 200 OK") return { version: "1.1", status: 200, statusText: "OK" };
  const match = /^(HTTP\/\d\.\d) +([1-9]\d\d)(?: (.*))?$/s.exec(line);
  if (!match) throw new HttpError(400, "The response does not start with an HTTP status line.");
  return { version: parseVersion(match[1]), status: Number(match[2]), statusText: match[3] ?? "" };
}

function parseVersion(text: string): HttpVersion {
  if (text === "HTTP/1.1") return "1.1";
  if (text === "HTTP/1.0") return "1.0";
  // RFC 9110 §2.5: a later minor version is taken for the latest that is known.
  if (/^HTTP\/1\.\d$/.test(text)) return "1.1";
  if (/^HTTP\/\d\.\d$/.test(text)) throw new HttpError(505, `${text} is not spoken here.`);
  throw new HttpError(400, "The request line does not end with an HTTP version.");
}
