import { type Binary, type Service, type Site, UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions } from "@netrole/core/internal";
import { h1 } from "@netrole/h1";
import type { HttpServerOptions } from "@netrole/http";
import { HTTP_SERVER_RULES, type ServerExchange, Upgraders } from "@netrole/http/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { Endpoint, PROTOCOL_RULES } from "./endpoint.ts";
import { answerHandshake, checkHandshake, offeredProtocols } from "./handshake.ts";
import type { WebSocketProtocol } from "./protocol.ts";
import type { SendOptions } from "./socket.ts";

/** Options for {@linkcode ws}. */
export interface WsOptions {
  /**
   * The protocols that any path leads to. A client gets the first that it offers by name, or else
   * the one with no name. These handshakes never reach the `fetch` handler, so guard them with a
   * `handshake` hook, or leave the protocol out and route to it with `upgrade`.
   */
  protocols: readonly WebSocketProtocol[];
}

/** The WebSocket server, for a listener's `roles`. It takes its connections from h1 or h2. */
export function ws(options: WsOptions): Service {
  checkOptions("ws", options, { protocols: is.listOf(is.object) });
  const { protocols = [] } = options;
  if (new Set(protocols.map(({ name }) => name ?? "")).size < Math.max(protocols.length, 1)) {
    const message = 'ws: "protocols" needs at least one, and no two with the same name or none.';
    throw new UsageError("invalid_option", message);
  }
  return {
    name: "ws",
    bind(site: Site): undefined {
      const upgraders = site.shared(Upgraders);
      if (upgraders.has("websocket")) {
        throw new UsageError("invalid_option", 'Give one ws() in "roles", with all the protocols.');
      }
      const endpoints = new Map(
        protocols.map((it) => [it.name ?? "", Endpoint.of(it, site.vhost)]),
      );
      upgraders.set("websocket", (exchange, alone) => route(exchange, endpoints, alone));
    },
  };
}

function route(
  exchange: ServerExchange,
  endpoints: Map<string, Endpoint>,
  alone: boolean,
): boolean {
  const offered = offeredProtocols(exchange);
  let endpoint = endpoints.get(offered.find((name) => endpoints.has(name)) ?? "");
  if (!endpoint && !alone) return false;
  if (offered.length === 0) endpoint ??= endpoints.values().next().value;
  const refusal = endpoint ? checkHandshake(exchange, endpoint) : {
    status: 400,
    message: `The subprotocols here are ${[...endpoints.keys()].join(", ")}.`,
    fields: undefined,
  };
  if (refusal) exchange.refuse(refusal.status, refusal.message, refusal.fields);
  else answerHandshake(exchange, endpoint!);
  return true;
}

/** Options for {@linkcode serve}: one protocol, the HTTP server beneath it, and where to listen. */
export interface ServeOptions<Data = unknown, Shared = unknown>
  extends WebSocketProtocol<Data, Shared>, HttpServerOptions, ListenSettings {}

/** A listening WebSocket server. */
export interface Server extends Listener {
  /** Sends to every subscriber of `topic`, and returns how many took the message. */
  publish(topic: string, data: string | Binary, options?: SendOptions): number;
  /** Sends to every connection of the server's own protocol, and returns how many took it. */
  broadcast(data: string | Binary, options?: SendOptions): number;
}

/**
 * Listens, and serves WebSocket over HTTP/1.1. With any option of a protocol, every handshake goes
 * to that protocol and other requests to `fetch`. With `fetch` alone, that routes with `upgrade`.
 */
export async function serve<Data = unknown, Shared = unknown>(
  options: ServeOptions<Data, Shared>,
): Promise<Server> {
  const all = options as ServeOptions;
  checkOptions("serve", all, { ...PROTOCOL_RULES, ...HTTP_SERVER_RULES, ...LISTEN_SETTING_RULES });
  const protocol = pickOptions(all, PROTOCOL_RULES);
  const routes = all.fetch || all.handle;
  const own = !routes || Object.keys(protocol).some((name) => !(name in HTTP_SERVER_RULES));
  if (
    routes && own && !(protocol.open ?? protocol.message ?? protocol.stream ?? protocol.handshake)
  ) {
    const message =
      'serve: with no handler beside "fetch", give a protocol\'s options to upgrade().';
    throw new UsageError("invalid_option", message);
  }
  const roles = [
    h1(pickOptions(all, HTTP_SERVER_RULES)),
    ...own ? [ws({ protocols: [protocol] })] : [],
  ];
  const listener = await listen({ ...pickOptions(all, LISTEN_SETTING_RULES), roles });
  const { vhost } = listener;
  return Object.assign(listener, {
    publish: (topic: string, data: string | Binary, how?: SendOptions): number =>
      vhost.topics.publish(topic, data, how),
    broadcast(data: string | Binary, how?: SendOptions): number {
      if (own) return vhost.bind(protocol).broadcast(data, how);
      const message = "This server has no protocol of its own to broadcast to. Use publish.";
      throw new UsageError("invalid_state", message);
    },
  });
}
