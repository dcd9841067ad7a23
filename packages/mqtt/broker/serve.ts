import { type DrainOptions, UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import type { WebSocketProtocol } from "@netrole/ws";
import { tunnelProtocol, wsOverH1 } from "@netrole/ws/internal";
import { messageSizeFor } from "../web_socket.ts";
import { type Broker, createBroker, HubBroker } from "./broker.ts";
import { BROKER_RULES, type BrokerOptions, DEFAULT_LIMITS } from "./options.ts";

/** Who may reach a broker over WebSocket: `origins` and `handshake`, as for any protocol. */
export type WebSocketAccess = Pick<WebSocketProtocol, "origins" | "handshake">;

const ACCESS_RULES: Rules<WebSocketAccess> = { origins: is.anything, handshake: is.function };

/** The subprotocol `mqtt`, which leads to `broker`. Give it to `ws({ protocols })` or `upgrade`. */
export function overWebSocket(broker: Broker, access: WebSocketAccess = {}): WebSocketProtocol {
  checkOptions("overWebSocket", access, ACCESS_RULES);
  if (!(broker instanceof HubBroker)) {
    throw new UsageError("invalid_argument", "overWebSocket: the broker must be createBroker's.");
  }
  return {
    ...tunnelProtocol("mqtt", (wsi) => broker.accept(wsi)),
    ...access,
    maxMessageSize: messageSizeFor(broker.maxPacketSize),
    init: (vhost) => broker.serveOn(vhost),
  };
}

/** Options for {@linkcode serve}: a broker, and where it listens. */
export interface ServeOptions<Data = unknown>
  extends BrokerOptions<Data>, ListenSettings, WebSocketAccess {}

/** A listener with a broker of its own, which closes with it. */
export interface Server extends Listener {
  /** Its broker. */
  readonly broker: Broker;
}

const RULES: Rules<ServeOptions> = { ...BROKER_RULES, ...LISTEN_SETTING_RULES, ...ACCESS_RULES };

/** Listens, and serves MQTT and MQTT over WebSocket, at any path, on the one port. */
export async function serve<Data = unknown>(options: ServeOptions<Data>): Promise<Server> {
  const all = options as ServeOptions;
  checkOptions("serve", all, RULES);
  const context = all.context ?? all.vhost?.context;
  const broker = createBroker({ ...pickOptions(all, BROKER_RULES), context });
  let listener: Listener;
  try {
    const protocol = overWebSocket(broker, pickOptions(all, ACCESS_RULES));
    listener = await listen({
      // Until its first bytes, a connection is the listener's and not yet the broker's.
      sniffTimeout: all.handshakeTimeout ?? DEFAULT_LIMITS.handshakeTimeout,
      ...pickOptions(all, LISTEN_SETTING_RULES),
      roles: [broker, ...wsOverH1(protocol)],
    });
  } catch (error) {
    await broker.close();
    throw error;
  }
  const closeListener = listener.close.bind(listener);
  return Object.assign(listener, {
    broker,
    async close(drain?: DrainOptions): Promise<void> {
      await closeListener(drain);
      await broker.close();
    },
  });
}
