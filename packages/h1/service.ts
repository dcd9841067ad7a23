import { type Acceptor, createLimits, type Service, type Site, type Wsi } from "@netrole/core";
import { checkOptions, decodeLatin1, pickOptions } from "@netrole/core/internal";
import type { HttpServerOptions } from "@netrole/http";
import { Dispatcher, HTTP_SERVER_RULES, httpLimits } from "@netrole/http/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { ServerConnection } from "./server_connection.ts";

/** Options for {@linkcode serve}. */
export interface ServeOptions extends HttpServerOptions, ListenSettings {}

/**
 * The HTTP/1.1 server, for a listener's `roles`. With no handler it serves only the protocols that
 * others upgrade to.
 */
export function h1(options: HttpServerOptions = {}): Service {
  checkOptions("h1", options, HTTP_SERVER_RULES);
  const limits = httpLimits(options);
  const buffers = createLimits({
    ...options,
    throttle: true,
    maxUnread: limits.maxHeaderSize + 1024 * 1024,
  });
  return {
    name: "h1",
    bind(site: Site): Acceptor {
      const dispatcher = new Dispatcher(site, options);
      return {
        alpn: "http/1.1",
        sniff,
        lastResort: true,
        accept(wsi: Wsi): void {
          wsi.limits = buffers;
          wsi.become(ServerConnection.role, new ServerConnection(wsi, dispatcher, limits));
        },
      };
    },
  };
}

/** Listens, and serves HTTP/1.1. */
export async function serve(options: ServeOptions): Promise<Listener> {
  checkOptions("serve", options, { ...HTTP_SERVER_RULES, ...LISTEN_SETTING_RULES });
  const roles = [h1(pickOptions(options, HTTP_SERVER_RULES))];
  return await listen({ ...pickOptions(options, LISTEN_SETTING_RULES), roles });
}

/** A request starts with a method in capitals and a space. `PRI` starts HTTP/2. */
function sniff(bytes: Uint8Array): boolean | undefined {
  const start = decodeLatin1(bytes, 0, Math.min(bytes.length, 24));
  if (/^[A-Z][A-Z_-]{0,22}$/.test(start)) return undefined;
  return /^[A-Z][A-Z_-]+ /.test(start) && !start.startsWith("PRI ");
}
