import { createWSMessageEvent, defineWebSocketHelper, WSContext, type WSReadyState } from "hono/ws";
import { copyBytes } from "@netrole/core/internal";
import { exchangeOf, listHas, splitList } from "@netrole/http/internal";
import type { Message, Socket } from "@netrole/ws";
import { closeEventFor, errorEvent, upgradeOne, type UpgradeSettings } from "@netrole/ws/internal";
import type { UpgradeWebSocket } from "./upgrade_types.ts";

/** The second argument of {@linkcode upgradeWebSocket}: a socket's limits, and its `origins`. */
export interface WebSocketOptions extends UpgradeSettings {
  /** The subprotocol. It is named only if the client offered it. @default the first on offer */
  protocol?: string;
}

/**
 * Hono's own signature, which Hono documents.
 * @ignore
 */
type Helper = UpgradeWebSocket<Socket, WebSocketOptions>;

const READY_STATES: Record<Socket["state"], WSReadyState> = {
  connecting: 0,
  open: 1,
  closing: 2,
  closed: 3,
};

/**
 * Hono's WebSocket helper. `ws.raw` is Netrole's socket, with its topics and `ready`. While a promise
 * from `onMessage` is pending, reading pauses.
 */
export const upgradeWebSocket: Helper = defineWebSocketHelper(
  (c, events, options?: WebSocketOptions) => {
    const request = c.req.raw;
    // HTTP/2 asks with a pseudo-header, which a Request does not show.
    const asked = exchangeOf(request)?.head.upgrade ?? c.req.header("upgrade");
    if (!listHas(asked, "websocket")) return;
    const protocol = options?.protocol ?? splitList(c.req.header("sec-websocket-protocol"))[0];
    let ws: WSContext<Socket>;
    return upgradeOne(request, {
      open(socket): unknown {
        ws = contextOf(socket, request.url);
        return events.onOpen?.(new Event("open"), ws);
      },
      message: (_socket, data) => events.onMessage?.(createWSMessageEvent(dataOf(data, ws)), ws),
      async close(_socket, info): Promise<void> {
        try {
          if (info.error) await events.onError?.(errorEvent(info.error), ws);
        } finally {
          await events.onClose?.(closeEventFor(info), ws);
        }
      },
    }, { ...options, protocol });
  },
) as Helper;

function contextOf(socket: Socket, url: string): WSContext<Socket> {
  return new WSContext({
    raw: socket,
    url: url.replace(/^http/, "ws"),
    protocol: socket.protocol,
    get readyState(): WSReadyState {
      return READY_STATES[socket.state];
    },
    send: (data, options) => void socket.send(data, options),
    close: (code, reason) => socket.close(code, reason),
  });
}

function dataOf(message: Message, { binaryType }: WSContext<Socket>): string | Blob | ArrayBuffer {
  if (typeof message === "string") return message;
  if (binaryType === "blob") return new Blob([message]);
  return (message.length === message.buffer.byteLength ? message : copyBytes(message)).buffer;
}
