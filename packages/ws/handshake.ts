// The server's side of the opening handshake (RFC 6455 §4.2, RFC 8441 §5).

import { UsageError } from "@netrole/core";
import { checkOptions, is, isThenable, type Rules } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  fieldValue,
  listHas,
  NO_FIELDS,
  sendResponse,
  type ServerExchange,
  splitList,
  toFields,
  toRequest,
} from "@netrole/http/internal";
import { acceptKey } from "./accept_key.ts";
import { Deflate } from "./deflate.ts";
import { acceptOffer } from "./deflate_offer.ts";
import type { Endpoint } from "./endpoint.ts";
import { allowsOrigin } from "./origin.ts";
import type { Acceptance, HandshakeInfo, Verdict, WebSocketProtocol } from "./protocol.ts";
import { Session } from "./session.ts";
import { SessionSocket } from "./session_socket.ts";

/** 16 bytes in base64. */
const KEY = /^[A-Za-z\d+/]{22}==$/;
/** Fields that the handshake decides, whatever a hook or a middleware has set. */
const RESERVED =
  /^(?:upgrade|content-(?:length|type)|sec-websocket-(?:accept|extensions|protocol))$/i;

export const ACCEPTANCE_RULES: Rules<Acceptance> = {
  data: is.anything,
  headers: is.object,
  protocol: is.string,
};

/** Why a request gets no WebSocket. */
export interface Refusal {
  readonly status: number;
  readonly message: string;
  readonly fields?: readonly Field[];
}

/** The subprotocols that a request offers, best first. */
export function offeredProtocols({ rawHeaders }: ServerExchange): string[] {
  return splitList(fieldValue(rawHeaders, "sec-websocket-protocol"));
}

/** What is wrong with a handshake, if anything. */
export function checkHandshake(
  exchange: ServerExchange,
  endpoint: Endpoint,
  origins: WebSocketProtocol["origins"] = endpoint.protocol.origins,
): Refusal | undefined {
  const { method, version, fields, upgrade, authority } = exchange.head;
  if (!listHas(upgrade, "websocket")) {
    const message = "This is a WebSocket endpoint. Connect with a WebSocket client.";
    return { status: 426, message, fields: [["upgrade", "websocket"]] };
  }
  if (method !== (version === "2" ? "CONNECT" : "GET")) {
    return { status: 405, message: "A WebSocket handshake is a GET.", fields: [["allow", "GET"]] };
  }
  if (fieldValue(fields, "sec-websocket-version") !== "13") {
    const message = "The only version of WebSocket that is spoken here is 13.";
    return { status: 426, message, fields: [["sec-websocket-version", "13"]] };
  }
  if (version !== "2" && !KEY.test(fieldValue(fields, "sec-websocket-key") ?? "")) {
    return { status: 400, message: "Sec-WebSocket-Key must be 16 bytes in base64." };
  }
  const origin = fieldValue(fields, "origin");
  if (origin === undefined || allowsOrigin(origin, authority, origins)) return;
  const message = `Pages from ${JSON.stringify(origin)} may not open this WebSocket. ` +
    `To allow them, add that to the server's "origins" option.`;
  return { status: 403, message };
}

/** Asks the protocol's hook about a valid handshake, and answers it. `given` comes from `upgrade`. */
export function answerHandshake(
  exchange: ServerExchange,
  endpoint: Endpoint,
  given: Acceptance = {},
  fields: readonly Field[] = NO_FIELDS,
): void {
  const { protocol } = endpoint;
  if (!protocol.handshake) return accept(exchange, endpoint, given, fields);
  const decide = (verdict: Verdict): void => {
    if (verdict instanceof Response) return sendResponse(exchange, verdict);
    if (verdict !== undefined && (typeof verdict !== "object" || verdict === null)) {
      const message = `A handshake hook refuses with a Response, and cannot return ${verdict}.`;
      throw new UsageError("invalid_argument", message);
    }
    const acceptance: Acceptance = verdict ?? {};
    checkOptions("handshake", acceptance, ACCEPTANCE_RULES);
    const merged = { ...given, ...acceptance };
    accept(exchange, endpoint, merged, [...fields, ...toFields(acceptance.headers)]);
  };
  const failed = (error: unknown): void => exchange.fail(error, "a WebSocket's handshake hook");
  try {
    const info: HandshakeInfo = Object.assign(exchange, { protocols: offeredProtocols(exchange) });
    const verdict = protocol.handshake(toRequest(exchange), info);
    if (isThenable(verdict)) verdict.then(decide).then(undefined, failed);
    else decide(verdict);
  } catch (error) {
    failed(error);
  }
}

function accept(
  exchange: ServerExchange,
  endpoint: Endpoint,
  { data, protocol = endpoint.protocol.name }: Acceptance,
  more: readonly Field[],
): void {
  const socket = new SessionSocket(endpoint);
  socket.data = data;
  const fields = more.filter(([name]) => !RESERVED.test(name));
  if (exchange.version !== "2") {
    const key = fieldValue(exchange.rawHeaders, "sec-websocket-key")!;
    fields.push(["Sec-WebSocket-Accept", acceptKey(key)]);
  }
  if (protocol && offeredProtocols(exchange).includes(protocol)) {
    fields.push(["Sec-WebSocket-Protocol", socket.protocol = protocol]);
  }
  const { compression } = endpoint;
  const offers = compression && fieldValue(exchange.rawHeaders, "sec-websocket-extensions");
  const agreement = offers && acceptOffer(offers, compression);
  if (agreement) {
    socket.deflate = new Deflate(agreement, compression);
    fields.push(["Sec-WebSocket-Extensions", agreement.header]);
  }
  exchange.switchTo("websocket", fields, Session.role, socket);
}
