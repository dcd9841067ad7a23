import type { Service } from "@netrole/core";
import { h1 } from "@netrole/h1";
import type { WebSocketProtocol } from "./protocol.ts";
import { ws } from "./service.ts";

/** All that a listener needs to serve `protocol`, for a role that rides on WebSocket alone. */
export function wsOverH1(protocol: WebSocketProtocol): Service[] {
  return [h1({}), ws({ protocols: [protocol] })];
}
