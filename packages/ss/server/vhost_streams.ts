import { type Context, type Service, UsageError, type Vhost } from "@netrole/core";
import { Directory } from "@netrole/core/internal";
import type { HandlerInfo } from "@netrole/http";
import { splitList } from "@netrole/http/internal";
import { upgrade } from "@netrole/ws";
import { quote, suggest } from "../policy/problems.ts";
import type { Acceptor } from "./accepted.ts";
import { rawStreams } from "./raw_peer.ts";
import { requestMetadata } from "./request_metadata.ts";
import { ResponseReplier } from "./response_replier.ts";
import { transact } from "./transaction.ts";
import type { streamProtocol } from "./ws_peer.ts";

/** A server stream type that is bound to a vhost. */
export interface Bound {
  readonly acceptor: Acceptor;
  readonly protocol: ReturnType<typeof streamProtocol> | undefined;
}

/** The way from a vhost to the stream types that are bound to it. It is a server plugin too. */
export interface VhostStreams {
  /** Its name as a plugin. */
  readonly name: string;
  /** Hands a request or a WebSocket handshake to the stream type. It answers 503 if none is bound. */
  fetch(request: Request, info: HandlerInfo): Response | Promise<Response>;
  /** A role that hands connections to the `raw` stream type. It resets them if none is bound. */
  raw(): Service;
}

/** By `http:` or `raw:` and the vhost's name. */
const bindings = new WeakMap<Context, Map<string, Bound>>();

/** Binds to the vhost called `name`, and returns the call that undoes that. */
export function bindVhost(name: string, bound: Bound): () => void {
  const { context, type } = bound.acceptor;
  const names: string[] = [];
  Directory.of(context).watch({ added: (it) => names.push(it), removed: () => {} })();
  if (!names.includes(name)) {
    const hint = suggest(name, names.filter((it) => !it.includes("#")));
    throw new UsageError("invalid_state", `There is no vhost ${quote(name)} to bind to. ${hint}`);
  }
  if (!bindings.has(context)) bindings.set(context, new Map());
  const all = bindings.get(context)!;
  const key = `${type.protocol === "raw" ? "raw" : "http"}:${name}`;
  const taken = all.get(key)?.acceptor.type.name;
  if (taken !== undefined) {
    throw new UsageError("invalid_state", `${quote(taken)} is bound to ${quote(name)} already.`);
  }
  all.set(key, bound);
  return () => all.delete(key);
}

function find(kind: "http" | "raw", { context, name }: Vhost): Bound | undefined {
  return bindings.get(context)?.get(`${kind}:${name}`);
}

/**
 * Leads from a listener that is set up elsewhere to the stream types whose endpoint is `!` and its
 * vhost's name. Give it `vhostStreams.fetch` as a handler, or `vhostStreams.raw()` as a role.
 */
export const vhostStreams: VhostStreams = {
  name: "secure-streams",
  fetch(request: Request, info: HandlerInfo): Response | Promise<Response> {
    const bound = find("http", info.vhost);
    if (!bound) return new Response(null, { status: 503 });
    const { acceptor, protocol } = bound;
    if (protocol && request.headers.has("sec-websocket-version")) {
      const offered = splitList(request.headers.get("sec-websocket-protocol") ?? "");
      const metadata = requestMetadata(acceptor.type, request.method, info);
      return metadata && (!protocol.name || !offered.length || offered.includes(protocol.name))
        ? upgrade(request, protocol, { data: { metadata } })
        : new Response(null, { status: 400 });
    }
    const replier = new ResponseReplier(request.signal);
    transact(acceptor, request.method, info, replier);
    return replier.response;
  },
  raw: (): Service => ({
    name: "raw",
    bind: (site) => rawStreams(() => find("raw", site.vhost)?.acceptor).bind(site),
  }),
};
