// Negotiating permessage-deflate (RFC 7692 §7.1).

import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { splitList, trimSpace } from "@netrole/http/internal";

export const DEFAULT_LEVEL = 2;

/** How messages are compressed. */
export interface CompressionOptions {
  /**
   * Keep the compression windows between messages. Smaller output, but about 300 KB a connection.
   * @default false
   */
  contextTakeover?: boolean;
  /** The base-2 logarithm of the largest window that the server may use, 8 to 15. @default 15 */
  serverMaxWindowBits?: number;
  /** The same for the client. A server can only hold a client to it if that offers. @default 15 */
  clientMaxWindowBits?: number;
  /**
   * zlib's level, from 1 for the fastest to 9 for the smallest. At 2, a message under 128 bytes that
   * shares no window gets level 1.
   * @default 2
   */
  level?: number;
  /**
   * Messages with fewer bytes than this are sent as they are. That saves time, but the client of
   * libwebsockets 4.1 stalls on such a message once compression is agreed. @default 0
   */
  threshold?: number;
}

export type CompressionSettings = Readonly<Required<CompressionOptions>>;

const RULES: Rules<CompressionOptions> = {
  contextTakeover: is.boolean,
  serverMaxWindowBits: is.between(8, 15),
  clientMaxWindowBits: is.between(8, 15),
  level: is.between(1, 9),
  threshold: is.count,
};

export function compressionSettings(options: CompressionOptions): CompressionSettings {
  checkOptions("compression", options, RULES);
  return {
    contextTakeover: options.contextTakeover ?? false,
    serverMaxWindowBits: options.serverMaxWindowBits ?? 15,
    clientMaxWindowBits: options.clientMaxWindowBits ?? 15,
    level: options.level ?? DEFAULT_LEVEL,
    threshold: options.threshold ?? 0,
  };
}

/** What was agreed, as one end sees it. */
export interface Agreement {
  /** The server's `Sec-WebSocket-Extensions`. */
  readonly header: string;
  readonly sendWindowBits: number;
  readonly sendTakeover: boolean;
  readonly receiveTakeover: boolean;
}

const NAME = "permessage-deflate";
const SERVER_RESET = "server_no_context_takeover", CLIENT_RESET = "client_no_context_takeover";
const SERVER_BITS = "server_max_window_bits", CLIENT_BITS = "client_max_window_bits";

/** Each parameter's number of bits, or 0 where it has no value. */
type Parameters = Map<string, number>;

/** The parameters of one offer or answer, or nothing if it is another extension or not valid. */
function parse(extension: string): Parameters | undefined {
  const [name, ...parts] = extension.toLowerCase().split(";").map((part) => trimSpace(part));
  if (name !== NAME) return undefined;
  const parameters: Parameters = new Map();
  for (const part of parts) {
    const [, key, , bits] = /^(\w+)(?:[ \t]*=[ \t]*("?)([89]|1[0-5])\2)?$/.exec(part) ?? [];
    const isReset = key === SERVER_RESET || key === CLIENT_RESET;
    const valid = isReset ? !bits : key === CLIENT_BITS || (key === SERVER_BITS && bits);
    if (!valid || parameters.has(key)) return undefined;
    parameters.set(key, Number(bits ?? 0));
  }
  return parameters;
}

/** The server's answer to the first offer that it can accept, if there is one. */
export function acceptOffer(header: string, settings: CompressionSettings): Agreement | undefined {
  const offer = splitList(header).map(parse).find(Boolean);
  if (!offer) return undefined;
  const sendTakeover = settings.contextTakeover && !offer.has(SERVER_RESET);
  const receiveTakeover = settings.contextTakeover && !offer.has(CLIENT_RESET);
  const sendWindowBits = Math.min(offer.get(SERVER_BITS) ?? 15, settings.serverMaxWindowBits);
  const clientBits = Math.min(offer.get(CLIENT_BITS) || 15, settings.clientMaxWindowBits);
  const answer = [
    NAME,
    !sendTakeover && SERVER_RESET,
    !receiveTakeover && CLIENT_RESET,
    (offer.has(SERVER_BITS) || sendWindowBits < 15) && `${SERVER_BITS}=${sendWindowBits}`,
    offer.has(CLIENT_BITS) && clientBits < 15 && `${CLIENT_BITS}=${clientBits}`,
  ];
  return {
    header: answer.filter(Boolean).join("; "),
    sendWindowBits,
    sendTakeover,
    receiveTakeover,
  };
}

/** The client's `Sec-WebSocket-Extensions`. */
export function makeOffer(settings: CompressionSettings): string {
  const { contextTakeover, serverMaxWindowBits, clientMaxWindowBits } = settings;
  const base = NAME + (serverMaxWindowBits < 15 ? `; ${SERVER_BITS}=${serverMaxWindowBits}` : "") +
    `; ${CLIENT_BITS}${clientMaxWindowBits < 15 ? `=${clientMaxWindowBits}` : ""}`;
  // A server that insists on keeping its window takes the second offer.
  return contextTakeover ? base : `${base}; ${SERVER_RESET}; ${CLIENT_RESET}, ${base}`;
}

/** What the server's answer to `makeOffer` agrees to, or nothing if it is not a valid answer. */
export function readAnswer(header: string, settings: CompressionSettings): Agreement | undefined {
  const answer = parse(header);
  if (!answer || answer.get(CLIENT_BITS) === 0) return undefined;
  if ((answer.get(SERVER_BITS) ?? 15) > settings.serverMaxWindowBits) return undefined;
  return {
    header,
    sendWindowBits: Math.min(answer.get(CLIENT_BITS) ?? 15, settings.clientMaxWindowBits),
    sendTakeover: settings.contextTakeover && !answer.has(CLIENT_RESET),
    receiveTakeover: !answer.has(SERVER_RESET),
  };
}
