import { type Field, HttpError, type HttpVersion } from "@netrole/http";
import {
  fieldValue,
  isNamed,
  listHas,
  parseContentLength,
  splitList,
} from "@netrole/http/internal";

/** How the end of a body is known: by its length, by chunks, or by the connection's close. */
export type Framing = number | "chunked" | "close";

/**
 * The framing that a message's fields declare, if any (RFC 9112 §6.3). Whatever two readers might
 * take in two ways is refused.
 */
export function declaredFraming(
  fields: readonly Field[],
  version: HttpVersion,
): Framing | undefined {
  const encoding = fieldValue(fields, "transfer-encoding");
  const length = fieldValue(fields, "content-length");
  if (encoding === undefined) {
    if (length === undefined) return undefined;
    return parseContentLength(length) ?? refuse(400, "Content-Length is not one whole number.");
  }
  if (length !== undefined) refuse(400, "There is both Transfer-Encoding and Content-Length.");
  if (version === "1.0") refuse(400, "HTTP/1.0 has no Transfer-Encoding.");
  if (isNamed(encoding, "chunked")) return "chunked";
  const codings = splitList(encoding);
  const chunkedAt = codings.findIndex((coding) => isNamed(coding, "chunked"));
  return chunkedAt > 0 && chunkedAt === codings.length - 1
    ? refuse(501, 'The only Transfer-Encoding that is understood is "chunked".')
    : refuse(400, 'Transfer-Encoding must end with one "chunked".');
}

/** Whether the connection may be used again after a message with this `Connection` field. */
export function persists(connection: string | undefined, version: HttpVersion): boolean {
  return !listHas(connection, "close") && (version !== "1.0" || listHas(connection, "keep-alive"));
}

function refuse(status: number, message: string): never {
  throw new HttpError(status, message);
}
