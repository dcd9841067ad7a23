import type { FetchHandler } from "@netrole/http";
import { exchangeOf, listHas, splitList } from "@netrole/http/internal";
import { basicAuth } from "@netrole/mounts";
import { upgrade, type WebSocketProtocol } from "@netrole/ws";
import type { VhostConfig } from "../config/types.ts";
import type { Assembly } from "./assembly.ts";
import { textResponse } from "./text_response.ts";

/**
 * Makes a wrapper that leads handshakes to a vhost's protocols. One that fits none gets 400, or
 * with `open` goes on to the handler, which may have a protocol of its own.
 */
export function webSocketRouter(
  assembly: Assembly,
  settings: VhostConfig,
  protocols: readonly WebSocketProtocol[],
): (handler: FetchHandler, open?: boolean) => FetchHandler {
  const byName = new Map(protocols.map((protocol) => {
    const accept: FetchHandler = (request) => upgrade(request, protocol);
    const entry = settings.protocols.find(({ name }) => name === protocol.name);
    const file = entry?.basicAuth;
    return [protocol.name, file ? assembly.at(entry, () => basicAuth(accept, { file })) : accept];
  }));
  for (const entry of settings.protocols) {
    if (entry.basicAuth && !byName.has(entry.name) && isReachable(settings, entry.name)) {
      assembly.fail(
        entry,
        `"basic-auth" guards WebSocket alone, which "${entry.name}" does not serve. Put it on the mount.`,
      );
    }
  }

  return (handler, open = false) => (request, info) => {
    if (!isHandshake(request)) return handler(request, info);
    const offered = splitList(exchangeOf(request)!.header("sec-websocket-protocol"));
    if (offered.length === 0 && settings.requireSubprotocol) {
      return textResponse(request, 400, "Name a subprotocol.");
    }
    const name = offered.length === 0 ? protocols[0]?.name : offered.find((it) => byName.has(it));
    const accept = byName.get(name) ?? (open ? handler : undefined);
    return accept?.(request, info) ??
      textResponse(request, 400, "No such subprotocol is served here.");
  };
}

/** Whether a request asks for a WebSocket, in any version of HTTP. */
export function isHandshake(request: Request): boolean {
  return listHas(exchangeOf(request)?.head.upgrade, "websocket");
}

function isReachable({ mounts, raw }: VhostConfig, name: string): boolean {
  return raw?.protocol === name ||
    mounts.some(({ origin, basicAuth }) =>
      origin.kind === "callback" && origin.protocol === name && !basicAuth
    );
}
