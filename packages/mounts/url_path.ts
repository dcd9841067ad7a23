import { Buffer } from "node:buffer";

/** The parts of a request's URL, still escaped. */
export interface UrlParts {
  readonly origin: string;
  readonly path: string;
  /** With its `?`, or empty. */
  readonly query: string;
}

/** Cuts up a `Request`'s URL, which costs far less than `new URL`. */
export function splitUrl(url: string): UrlParts {
  const start = url.indexOf("/", url.indexOf("//") + 2);
  const hash = url.indexOf("#", start);
  const end = hash < 0 ? url.length : hash;
  const mark = url.indexOf("?", start);
  const split = mark < 0 || mark > end ? end : mark;
  const path = url.slice(start, split);
  // Deno.serve hands a target over as it came, dot segments and all.
  const unresolved = path.includes("\\") || /\/(?:\.|%2e){1,2}(?:\/|$)/i.test(path);
  return {
    origin: url.slice(0, start),
    path: unresolved ? new URL(`http://host${path}`).pathname : path,
    query: url.slice(split, end),
  };
}

/** Undoes escapes. A `%` that starts none stands for itself, as it does to a browser. */
export function decodePath(path: string): string {
  if (!path.includes("%")) return path;
  return path.replace(/(?:%[\da-f]{2})+/gi, (run) => {
    return Buffer.from(run.replaceAll("%", ""), "hex").toString();
  });
}

/** Whether a decoded path has a NUL, or a dot segment that an escaped slash hid from the parser. */
export function hidesSegment(decoded: string): boolean {
  return /\0|[/\\]\.\.?(?:[/\\]|$)/.test(decoded);
}
