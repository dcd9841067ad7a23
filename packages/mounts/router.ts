import { UsageError } from "@netrole/core";
import { checkOptions, is, isThenable, type Rules } from "@netrole/core/internal";
import type { Field, FieldsInit, HandlerInfo } from "@netrole/http";
import {
  createResponse,
  editLazyFields,
  exchangeOf,
  responseParts,
  sentFields,
  toFields,
} from "@netrole/http/internal";
import { type Handler, plain, without } from "./handler.ts";
import { decodePath, hidesSegment, splitUrl } from "./url_path.ts";

/** A handler with settings for the place where it is mounted. */
export interface Mount<Info = HandlerInfo> {
  /** Answers the mount's requests. */
  handler: Handler<Info>;
  /**
   * Takes the mount point alone, and nothing below it. Beside another mount of that point, it takes
   * only its own spelling, with the last slash or without. @default false
   */
  exact?: boolean;
  /** Set on every response, in place of any with the same names. @default none */
  headers?: FieldsInit;
  /** Set false to refuse requests to switch protocol, such as to WebSocket. @default true */
  upgrades?: boolean;
  /** Settings for the handler, which reads them with {@linkcode mountOf}. @default none */
  options?: Readonly<Record<string, string>>;
}

/** Options for {@linkcode mounts}. */
export interface MountsOptions<Info = HandlerInfo> {
  /** Answers what no mount takes. @default a plain 404 */
  notFound?: Handler<Info>;
  /** Set on every response, unless a mount's own `headers` has the same name. @default none */
  headers?: FieldsInit;
}

/** Where a request was routed. */
export interface MountMatch {
  /** The mount point as a URL has it, with no last slash: `/docs`, or nothing for the root. */
  readonly mountpoint: string;
  /** The rest of the path, still escaped. It is empty or starts with a slash. */
  readonly path: string;
  /** The mount's `options`. */
  readonly options: Readonly<Record<string, string>>;
}

interface Route<Info> extends Mount<Info> {
  /** The mount point, decoded. */
  readonly prefix: string;
  readonly mountpoint: string;
  readonly fields: readonly Field[];
  /** The one path that it takes, if it is exact and leaves the others to a second mount. */
  readonly only: string | undefined;
}

const MOUNT_RULES: Rules<Mount> = {
  handler: is.function,
  exact: is.boolean,
  headers: is.object,
  upgrades: is.boolean,
  options: is.object,
};

const NO_OPTIONS = Object.freeze({});
/** The match is kept on the request, as a `WeakMap` entry for each would burden the collector. */
const MATCH = Symbol("mount");

type Routed = Request & { [MATCH]?: MountMatch };

/** Where {@linkcode mounts} routed this very request. Any other is taken to be at the root. */
export function mountOf(request: Request): MountMatch {
  return (request as Routed)[MATCH] ??
    { mountpoint: "", path: splitUrl(request.url).path, options: NO_OPTIONS };
}

/**
 * Routes each request to the longest mount point that its path starts with, in whole segments.
 * Every spelling of a path leads to the same mount, so a guard on one cannot be walked around.
 */
export function mounts<Info = HandlerInfo>(
  table: Readonly<Record<string, Handler<Info> | Mount<Info>>>,
  options: MountsOptions<Info> = {},
): Handler<Info> {
  return mountList(Object.entries(table), options);
}

/** {@linkcode mounts} for a list, which can name one mount point twice in the same spelling. */
export function mountList<Info = HandlerInfo>(
  list: readonly (readonly [string, Handler<Info> | Mount<Info>])[],
  options: MountsOptions<Info>,
): Handler<Info> {
  checkOptions("mounts", options, { notFound: is.function, headers: is.object });
  const { notFound = (request: Request): Response => plain(request, 404) } = options;
  const shared = toFields(options.headers);
  const given = list.map(([point, mount]) => toRoute(point, mount, shared));
  const routes = [...Map.groupBy(given, (it) => it.prefix).values()].flatMap(sharePoint);
  routes.sort((a, b) => b.prefix.length - a.prefix.length);

  return (request, info) => {
    const { path } = splitUrl(request.url);
    const decoded = decodePath(path);
    const simple = decoded === path && !path.includes("//");
    const canonical = simple ? path : decoded.replace(/[/\\]+/g, "/");
    const route = routes.find((it) => takes(it, canonical));
    if (!route) return withFields(request, notFound(request, info), shared);
    const rest = simple ? path.slice(route.prefix.length) : restOf(path, route.prefix);
    let response: Response | Promise<Response>;
    if (rest === undefined || (!simple && hidesSegment(decoded))) {
      response = plain(request, 400, "The path hides a segment behind an escape.");
    } else if (route.upgrades === false && asksToSwitch(request)) {
      response = plain(request, 403, "This path takes no upgrades.");
    } else {
      const { mountpoint, options = NO_OPTIONS, handler } = route;
      (request as Routed)[MATCH] = { mountpoint, path: rest, options };
      response = handler(request, info);
    }
    return withFields(request, response, route.fields);
  };
}

function toRoute<Info>(
  point: string,
  given: Handler<Info> | Mount<Info>,
  shared: readonly Field[],
): Route<Info> {
  const mount = typeof given === "function" ? { handler: given } : given;
  checkOptions(`mounts: "${point}"`, { ...mount, handler: mount?.handler ?? null }, MOUNT_RULES);
  const prefix = decodePath(point).replace(/\/+/g, "/").replace(/\/$/, "");
  if (!point.startsWith("/") || /[?#*\\]/.test(point) || hidesSegment(prefix)) {
    const message = `mounts: "${point}" is no mount point. Give a plain path, such as "/docs".`;
    throw new UsageError("invalid_argument", message);
  }
  const mountpoint = encodeURI(prefix).replace(/[?#']/g, (it) => {
    return `%${it.charCodeAt(0).toString(16)}`;
  });
  const only = mount.exact ? prefix + (point.endsWith("/") ? "/" : "") : undefined;
  return { ...mount, prefix, mountpoint, only, fields: override(shared, toFields(mount.headers)) };
}

/** The routes of one mount point, with the exact ones first. */
function sharePoint<Info>(routes: Route<Info>[]): Route<Info>[] {
  if (routes.length === 1) return [{ ...routes[0], only: undefined }];
  if (new Set(routes.map((it) => it.only)).size < routes.length) {
    const message = `mounts: "${routes[0].prefix || "/"}" is mounted twice. Remove one.`;
    throw new UsageError("invalid_argument", message);
  }
  return routes.sort((a, b) => Number(!a.exact) - Number(!b.exact));
}

function takes<Info>({ prefix, exact, only }: Route<Info>, path: string): boolean {
  if (only !== undefined) return path === only;
  if (!path.startsWith(prefix)) return false;
  if (path.length === prefix.length) return true;
  return path[prefix.length] === "/" && (!exact || path.length === prefix.length + 1);
}

/** What follows `prefix` in an escaped path, or nothing if an escaped slash made it match. */
function restOf(path: string, prefix: string): string | undefined {
  const segment = /\/+([^/]*)/y;
  for (const name of prefix.split("/").slice(1)) {
    if (decodePath(segment.exec(path)?.[1] ?? "") !== name) return undefined;
  }
  return path.slice(segment.lastIndex);
}

function asksToSwitch(request: Request): boolean {
  const exchange = exchangeOf(request);
  const protocol = exchange ? exchange.head.upgrade : request.headers.get("upgrade");
  // Some clients offer h2c with every request, and are content with a plain answer.
  return Boolean(protocol) && protocol !== "h2c";
}

function override(fields: readonly Field[], others: readonly Field[]): readonly Field[] {
  return [...without(fields, others.map(([name]) => name.toLowerCase())), ...others];
}

function withFields(
  request: Request,
  response: Response | Promise<Response>,
  fields: readonly Field[],
): Response | Promise<Response> {
  if (fields.length === 0) return response;
  if (isThenable(response)) return response.then((it) => withFields(request, it, fields));
  if (editLazyFields(response, (own) => override(own, fields))) return response;
  // Deno.serve knows its own upgrade by the very object.
  if (response.status === 101 && !exchangeOf(request)) return response;
  const { status, statusText } = response;
  const { fields: own, body } = responseParts(response);
  const all = override(sentFields(response, own), fields);
  if (typeof body !== "string") return createResponse(request, status, all, body, statusText);
  return new Response(body || null, { status, statusText, headers: all as [string, string][] });
}
