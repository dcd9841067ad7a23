import { Buffer, isUtf8 } from "node:buffer";
import { join } from "node:path";
import { VERSION } from "@netrole/core";
import type { CgiInfo, CgiOptions } from "./options.ts";
import { Refusal } from "./refusal.ts";

/** Headers that never become `HTTP_` variables (RFC 3875 §4.1.18). */
const WITHHELD: ReadonlySet<string> = new Set([
  // Many HTTP clients would take HTTP_PROXY for their own proxy.
  "proxy",
  "proxy-authorization",
  "content-length",
  "content-type",
  "connection",
  "keep-alive",
  "te",
  "transfer-encoding",
]);

/** With any other character, `X_User` could pass for the `X-User` that a front end vouches for. */
const PLAIN_NAME = /^[a-z0-9-]+$/;

/** The variables of RFC 3875 §4.1, but for `CONTENT_LENGTH`, and a few that scripts expect. */
export function metaVariables(
  request: Request,
  info: CgiInfo,
  options: CgiOptions,
): Record<string, string> {
  const url = new URL(request.url);
  const secure = url.protocol === "https:";
  const scriptName = (options.scriptName ?? "").replace(/\/$/, "");
  const pathInfo = splitPath(url.pathname, scriptName);
  const { hostname = "", port } = info.remoteAddr ?? {};
  const client = hostname.replace(/^::ffff:(?=\d+\.)/, "");
  const variables: Record<string, string> = {
    ...headerVariables(request.headers, options.passAuthorization ?? false),
    GATEWAY_INTERFACE: "CGI/1.1",
    SERVER_SOFTWARE: `Netrole/${VERSION}`,
    SERVER_PROTOCOL: `HTTP/${info.version === "2" ? "2.0" : info.version ?? "1.1"}`,
    SERVER_NAME: url.hostname,
    SERVER_PORT: url.port || (secure ? "443" : "80"),
    HTTP_HOST: url.host,
    REQUEST_METHOD: request.method,
    REQUEST_SCHEME: url.protocol.slice(0, -1),
    REQUEST_URI: url.pathname + url.search,
    SCRIPT_NAME: scriptName,
    PATH_INFO: pathInfo,
    QUERY_STRING: url.search.slice(1),
    REMOTE_ADDR: client,
    REMOTE_HOST: client,
  };
  const type = request.headers.get("content-type");
  if (type !== null) variables.CONTENT_TYPE = fromWire(type);
  if (port !== undefined) variables.REMOTE_PORT = `${port}`;
  if (secure) variables.HTTPS = "on";
  if (options.documentRoot !== undefined) {
    variables.DOCUMENT_ROOT = options.documentRoot;
    if (pathInfo) variables.PATH_TRANSLATED = join(options.documentRoot, pathInfo);
  }
  return variables;
}

function splitPath(pathname: string, scriptName: string): string {
  let path: string;
  try {
    // A "%" that starts no escape stands for itself, as it does to a browser.
    path = decodeURIComponent(pathname.replace(/%(?![0-9a-f]{2})/gi, "%25"));
  } catch {
    throw new Refusal(400, "The path is not UTF-8.");
  }
  // The URL parser has resolved dot segments, but not those behind an escaped slash.
  if (/\0|[/\\]\.\.?([/\\]|$)/.test(path)) {
    throw new Refusal(400, "The path holds a NUL or an escaped dot segment.");
  }
  if (path !== scriptName && !path.startsWith(`${scriptName}/`)) {
    throw new Refusal(404, "Not Found");
  }
  return path.slice(scriptName.length);
}

function headerVariables(headers: Headers, passAuthorization: boolean): Record<string, string> {
  const variables: Record<string, string> = {};
  for (const [name, value] of headers) {
    if (WITHHELD.has(name) || !PLAIN_NAME.test(name)) continue;
    if (name === "authorization" && !passAuthorization) continue;
    variables[`HTTP_${name.toUpperCase().replaceAll("-", "_")}`] = fromWire(value);
  }
  return variables;
}

/** A header is bytes, and an environment is written as UTF-8. So UTF-8 arrives as it was sent. */
function fromWire(value: string): string {
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}
