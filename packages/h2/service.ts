import type { Acceptor, Service, Site, Wsi } from "@netrole/core";
import { checkOptions, pickOptions } from "@netrole/core/internal";
import { Dispatcher } from "@netrole/http/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { startsWithPreface } from "./frame_reader.ts";
import { H2_SERVER_RULES, type H2ServerOptions, serverLimits } from "./options.ts";
import { ServerConnection } from "./server_connection.ts";

/** Options for {@linkcode serve}. */
export interface ServeOptions extends H2ServerOptions, ListenSettings {}

/**
 * The HTTP/2 server, for a listener's `roles`. Clients reach it by ALPN, where the first role that
 * they offer wins, or on a plain port by prior knowledge.
 */
export function h2(options: H2ServerOptions = {}): Service {
  checkOptions("h2", options, H2_SERVER_RULES);
  const limits = serverLimits(options);
  return {
    name: "h2",
    bind(site: Site): Acceptor {
      const dispatcher = new Dispatcher(site, options);
      return {
        alpn: "h2",
        sniff: startsWithPreface,
        accept(wsi: Wsi): void {
          wsi.become(ServerConnection.role, new ServerConnection(wsi, dispatcher, limits));
        },
      };
    },
  };
}

/** Listens, and serves HTTP/2 alone. To serve HTTP/1.1 beside it, give both roles to `listen`. */
export async function serve(options: ServeOptions): Promise<Listener> {
  checkOptions("serve", options, { ...H2_SERVER_RULES, ...LISTEN_SETTING_RULES });
  const roles = [h2(pickOptions(options, H2_SERVER_RULES))];
  return await listen({ ...pickOptions(options, LISTEN_SETTING_RULES), roles });
}
