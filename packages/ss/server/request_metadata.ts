import type { HandlerInfo } from "@netrole/http";
import { fromField } from "../http/field_text.ts";
import type { StreamType } from "../policy/model.ts";

/** The metadata that a request gives, or nothing if its path is not safe to hand on. */
export function requestMetadata(
  type: StreamType,
  method: string,
  { target, rawHeaders }: HandlerInfo,
): Map<string, string> | undefined {
  const url = URL.parse(target.startsWith("/") ? `http://host${target}` : target);
  const path = url && decodePath(url.pathname);
  if (!path) return undefined;

  const headers = new Map<string, string>();
  for (const [spelling, field] of rawHeaders) {
    const value = fromField(field);
    const name = spelling.toLowerCase();
    const before = headers.get(name);
    headers.set(name, before ? `${before}${name === "cookie" ? ";" : ","} ${value}` : value);
  }
  const values = new Map<string, string>();
  for (const [name, header] of Object.entries(type.metadata)) {
    // A query cannot stand in for a header, which a gateway in front may vouch for.
    const value = header ? headers.get(header) : url.searchParams.get(name) ?? undefined;
    if (value !== undefined) values.set(name, value);
  }
  if (type.direct_proto_str) { for (const [name, value] of headers) values.set(`${name}:`, value); }
  values.set("method", method).set("path", path);
  if (!type.metadata.auth) {
    const auth = headers.get("authorization");
    if (auth === undefined) values.delete("auth");
    else values.set("auth", auth);
  }
  return values;
}

function decodePath(encoded: string): string | undefined {
  try {
    const path = decodeURIComponent(encoded);
    // Dot segments are resolved by now, so one that is left was hidden behind an escaped slash.
    return /\p{Cc}|[/\\]\.\.([/\\]|$)/u.test(path) ? undefined : path;
  } catch {
    return undefined;
  }
}
