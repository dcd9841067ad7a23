import { UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { PROTOCOL_RULES } from "./endpoint.ts";
import type { Handlers, SocketOptions, WebSocketProtocol } from "./protocol.ts";
import type { Socket } from "./socket.ts";
import { upgradeFrom } from "./upgrade.ts";

type Limits = Omit<SocketOptions, "borrow" | "streamThreshold">;

/** The handlers of a protocol that serves one socket. */
export type OwnHandlers = Pick<Handlers, "open" | "message" | "close">;

/** How a socket with handlers of its own is accepted. */
export interface UpgradeSettings
  extends Omit<SocketOptions, "borrow" | "streamThreshold">, Pick<WebSocketProtocol, "origins"> {
  /** The subprotocol. It is named only if the client offered it. @default none */
  protocol?: string;
}

const LIMIT_RULES = Object.fromEntries(
  Object.entries(PROTOCOL_RULES).filter(([name, rule]) =>
    rule !== is.function && !["name", "origins", "borrow", "streamThreshold"].includes(name)
  ),
) as Rules<Limits>;
const RULES: Rules<UpgradeSettings> = {
  ...LIMIT_RULES,
  origins: PROTOCOL_RULES.origins,
  protocol: is.string,
};

/** A vhost keeps each protocol for good, so sockets with equal limits share one. */
const protocols = new Map<string, WebSocketProtocol>();
const MAX_PROTOCOLS = 1024;
const owners = new WeakMap<Socket, OwnHandlers>();

const FORWARD: OwnHandlers = {
  open(socket: Socket): unknown {
    const handlers = socket.data as OwnHandlers;
    owners.set(socket, handlers);
    socket.data = undefined;
    return handlers.open?.(socket);
  },
  message: (socket, data) => owners.get(socket)!.message?.(socket, data),
  close: (socket, info) => owners.get(socket)!.close?.(socket, info),
};

/** `upgrade`, for interfaces that make their handlers and options anew for each request. */
export function upgradeOne(
  request: Request,
  handlers: OwnHandlers,
  settings: UpgradeSettings,
): Response {
  checkOptions("upgradeWebSocket", settings, RULES);
  const limits = pickOptions(settings, LIMIT_RULES);
  const key = JSON.stringify(limits);
  if (!protocols.has(key)) {
    if (protocols.size >= MAX_PROTOCOLS) {
      const message = `upgradeWebSocket has had ${MAX_PROTOCOLS} different sets of limits. ` +
        "Give each route fixed ones.";
      throw new UsageError("invalid_option", message);
    }
    protocols.set(key, { ...limits, ...FORWARD });
  }
  const acceptance = { data: handlers, protocol: settings.protocol };
  return upgradeFrom(settings.origins, request, protocols.get(key)!, acceptance);
}
