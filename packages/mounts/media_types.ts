import { extname } from "node:path";
import mime from "mime-types";
import { UsageError } from "@netrole/core";
import { isFieldValue } from "@netrole/http/internal";

/** All that lwsws serves unless told more: `server_mimetypes` in libwebsockets' server.c. */
const LWSWS: ReadonlyMap<string, string> = new Map([
  [".babylon", "application/json"],
  [".css", "text/css"],
  [".gif", "image/gif"],
  [".gz", "application/gzip"],
  [".htm", "text/html"],
  [".html", "text/html"],
  [".ico", "image/x-icon"],
  [".jpeg", "image/jpeg"],
  [".jpg", "image/jpeg"],
  [".js", "text/javascript"],
  [".json", "application/json"],
  [".mjs", "text/javascript"],
  [".otf", "application/font-woff"],
  [".png", "image/png"],
  [".svg", "image/svg+xml"],
  [".ttf", "application/x-font-ttf"],
  [".txt", "text/plain"],
  [".wasm", "application/wasm"],
  [".woff", "application/font-woff"],
  [".woff2", "application/font-woff2"],
  [".xml", "application/xml"],
]);

/** Gives a file's `Content-Type`: empty to send none, or nothing if the file is not served. */
export type TypeOf = (name: string) => string | undefined;

/** The types of one mount. `extra` comes first, and its `*` last. */
export function mediaTypes(base: "all" | "lwsws", extra: Readonly<Record<string, string>>): TypeOf {
  const suffixes = Object.entries(extra).map(([suffix, type]) => {
    if (suffix !== "" && typeof type === "string" && isFieldValue(type)) {
      return [suffix.toLowerCase(), type];
    }
    const message = `files: "extraTypes" needs a suffix and a media type, as in ` +
      `{ ".zip": "application/zip" }, and ${JSON.stringify(suffix)} is not that.`;
    throw new UsageError("invalid_option", message);
  }).filter(([suffix]) => suffix !== "*").sort(([a], [b]) => b.length - a.length);
  const fallback = extra["*"] ?? (base === "all" ? "application/octet-stream" : undefined);

  return (name) => {
    const lower = name.toLowerCase();
    const own = suffixes.find(([suffix]) => lower.endsWith(suffix));
    if (own) return own[1];
    const suffix = extname(lower);
    return (base === "lwsws" ? LWSWS.get(suffix) : mime.contentType(suffix)) || fallback;
  };
}

/** Whether content of a type shrinks enough to be worth compressing. */
export function isCompressible(type: string): boolean {
  return /^text\/|[/+](?:json|xml|javascript|wasm|yaml|toml)\b|[/-](?:ttf|otf)\b/i.test(type);
}
