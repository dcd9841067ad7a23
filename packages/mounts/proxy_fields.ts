import type { Field } from "@netrole/http";
import {
  exchangeOf,
  fieldsOf,
  fieldValue,
  isNamed,
  listHas,
  splitList,
} from "@netrole/http/internal";
import type { ReverseProxyOptions } from "./proxy_options.ts";
import type { Upstream } from "./upstream.ts";

/** The two names of what is proxied: the client's and the upstream's. */
export interface Mapping {
  /** The scheme, host and port that the client used. */
  readonly origin: string;
  readonly mountpoint: string;
  readonly upstream: Upstream;
}

/** RFC 9110 §7.6.1, and those that RFC 2616 §13.5.1 had. */
const HOP_BY_HOP: ReadonlySet<string> = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

/** Servers that make variables of headers take `_` for `-`. */
const FORWARDING = /^(?:forwarded$|x[-_]forwarded[-_]|x[-_]real[-_]ip$)/;

/** RFC 9110 §6.5.1: what routes, frames or authenticates a message does not come after it. */
const HEAD_ONLY = /^(?:host|content-length|trailer|expect|authorization|cookie)$/;

/** A request's fields as they are now: a middleware may have set one that it vouches for. */
export function currentFields(request: Request): readonly Field[] {
  const fields = fieldsOf(request);
  const raw = exchangeOf(request)?.rawHeaders;
  if (!raw || fields === raw) return fields;
  return fields.map(([name, value]) => {
    if (name === "cookie" && value.includes(", ")) {
      // `Headers` joins lines with commas, but cookies are joined with semicolons.
      const lines = raw.filter((it) => isNamed(it[0], name)).map((it) => it[1]);
      return [name, value === lines.join(", ") ? lines.join("; ") : value];
    }
    const named = name === "connection" ? splitList(value.toLowerCase()) : [];
    if (named.every((it) => it === "close" || HOP_BY_HOP.has(it))) return [name, value];
    // A client may take back its own fields this way, but not one that a middleware has set.
    const [now, then] = [new Map(fields), new Map(new Headers(raw as [string, string][]))];
    return [name, named.filter((it) => now.get(it) === then.get(it)).join(", ")];
  });
}

/** The end-to-end fields, each with the value that `edit` gives for its lower-case name, if any. */
function passOn(
  fields: readonly Field[],
  edit: (name: string, value: string) => string | undefined,
): Field[] {
  const connection = fieldValue(fields, "connection")?.toLowerCase();
  const named = connection && connection !== "keep-alive" && new Set(splitList(connection));
  const passed: Field[] = [];
  for (const field of fields) {
    const name = field[0].toLowerCase();
    if (HOP_BY_HOP.has(name) || (named && named.has(name))) continue;
    const value = edit(name, field[1]);
    if (value !== undefined) passed.push(value === field[1] ? field : [field[0], value]);
  }
  return passed;
}

/** The fields of a request to the upstream. With `rewriting`, it may send only what we can undo. */
export function requestFields(
  fields: readonly Field[],
  { origin, mountpoint, upstream }: Mapping,
  client: string | undefined,
  { preserveHost, trustForwarded }: ReverseProxyOptions,
  rewriting: boolean,
): Field[] {
  let cookies = 0;
  const passed = passOn(fields, (name, value) => {
    // RFC 6265 §5.4: there is one line of cookies.
    if (name === "cookie") return cookies++ === 0 ? fieldValue(fields, name) : undefined;
    // The server itself answers an expectation, once the body is read.
    if (name === "host" || name === "expect" || name === "x-forwarded-for") return undefined;
    if (!trustForwarded && FORWARDING.test(name)) return undefined;
    // An upstream that compares Origin with Host must find the same as it would with no proxy.
    if (name === "origin" && value === origin && !preserveHost) return upstream.origin;
    if (name !== "accept-encoding" || !rewriting) return value;
    return splitList(value).find((it) => /^gzip\b/i.test(it)) ?? "identity";
  });
  const add = (name: string, value: string | undefined): void => {
    if (value && !(trustForwarded && fieldValue(passed, name))) passed.push([name, value]);
  };
  const earlier = trustForwarded ? fieldValue(fields, "x-forwarded-for") : undefined;
  add("x-forwarded-for", earlier && client ? `${earlier}, ${client}` : earlier ?? client);
  add("x-forwarded-host", hostOf(origin));
  add("x-forwarded-proto", origin.startsWith("https:") ? "https" : "http");
  add("x-forwarded-prefix", mountpoint);
  // gRPC servers insist on it.
  if (listHas(fieldValue(fields, "te"), "trailers")) {
    passed.push(["te", "trailers"], ["connection", "te"]);
  }
  return passed;
}

/** The trailers to pass on. A peer may merge them into the head, which was checked without them. */
export function trailerFields(fields: readonly Field[]): Field[] {
  return passOn(fields, (name, value) => {
    return HEAD_ONLY.test(name) || FORWARDING.test(name) ? undefined : value;
  });
}

/** The host and port of an origin. */
export function hostOf(origin: string): string {
  return origin.slice(origin.indexOf("//") + 2);
}

/** The fields of a response to the client. */
export function responseFields(fields: readonly Field[], mapping: Mapping): Field[] {
  return passOn(fields, (name, value) => {
    if (name === "location" || name === "content-location") return toPublic(value, mapping);
    if (name === "link") {
      return value.replace(/(?<=(?:^|,)\s?<)[^>]*/g, (it) => toPublic(it, mapping));
    }
    if (name === "refresh") return toPublicRefresh(value, mapping);
    return name === "set-cookie" ? toPublicCookie(value, mapping) : value;
  });
}

/** A reference into the upstream as a path below the mount point. Any other is left as it is. */
export function toPublic(reference: string, { mountpoint, upstream }: Mapping): string {
  const [, authority, path] = /^((?:https?:)?\/\/[^/?#]*)?(.*)$/is.exec(reference)!;
  const ours = authority
    ? URL.parse(authority, upstream.origin)?.origin === upstream.origin
    : path.startsWith("/");
  const rest = path.slice(upstream.base.length);
  if (!ours || !path.startsWith(upstream.base) || !/^(?:[/?#]|$)/.test(rest)) return reference;
  const slash = rest.startsWith("/") || (mountpoint && upstream.base) ? "" : "/";
  return (mountpoint + slash + rest).replace(/^\/[/\\]+/, "/");
}

/** The same, for the `5; url=/next` of a refresh. */
export function toPublicRefresh(value: string, mapping: Mapping): string {
  return value.replace(/^([\d.\s]+[;,]\s*url\s*=\s*['"]?)(.*)$/is, (_, start, reference) => {
    return start + toPublic(reference, mapping);
  });
}

function toPublicCookie(line: string, mapping: Mapping): string {
  const { mountpoint, upstream } = mapping;
  // A browser drops such a cookie unless its path is "/".
  if (mountpoint === upstream.base || /^__Host-/i.test(line)) return line;
  return line.replace(/(;\s*path=)(\/[^;]*)/i, (_, start, path) => {
    const whole = `${upstream.base}/`.startsWith(path.endsWith("/") ? path : `${path}/`);
    return start + (whole ? mountpoint || "/" : toPublic(path, mapping));
  });
}
