import type { ProtocolOptions, Service, Vhost } from "@netrole/core";
import type { HandlerInfo } from "@netrole/http";
import type { WebSocketProtocol } from "@netrole/ws";
import type { ServerConfig } from "../config/types.ts";

/** What a plugin's `fetch` is told of the `callback://` mount that a request came by. */
export interface PluginMount<Shared = unknown> {
  /** The URL path where the mount starts. */
  readonly mountpoint: string;
  /** The mount's `pmo`. */
  readonly options: Readonly<Record<string, string>>;
  /** What the plugin's `init` made for this vhost. */
  readonly shared: Shared;
}

/**
 * A protocol that a configuration can name: a plain object, and the default export of its module.
 * It serves WebSocket if it has an `open`, `message`, `stream` or `handshake` handler.
 */
export interface Plugin<Data = unknown, Shared = unknown>
  extends Omit<WebSocketProtocol<Data, Shared>, "init"> {
  /** Its subprotocol, and its name in `ws-protocols` and after `callback://`. */
  name: string;
  /** Keeps it off vhosts that do not name it, even those with no `ws-protocols`. @default false */
  optIn?: boolean;
  /** Makes its state for a vhost, from its entry in `ws-protocols`. A throw stops the start. */
  init?(vhost: Vhost, options: ProtocolOptions, config: ServerConfig): Shared;
  /** Answers the requests of its `callback://` mounts. */
  fetch?(
    request: Request,
    info: HandlerInfo,
    mount: PluginMount<Shared>,
  ): Response | Promise<Response>;
  /** Makes the role for a vhost's raw connections. */
  raw?(shared: Shared): Service;
}
