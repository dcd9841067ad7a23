import { type Context, type Role, UsageError } from "@netrole/core";
import { pickOptions } from "@netrole/core/internal";
import { dial } from "@netrole/net";
import { URL_DIAL_RULES } from "@netrole/net/internal";
import { connect } from "@netrole/ws";
import { tunnel } from "@netrole/ws/internal";
import { messageSizeFor } from "../web_socket.ts";
import type { Settings } from "./options.ts";

const PORTS: Readonly<Record<string, number>> = {
  "mqtt:": 1883,
  "mqtts:": 8883,
  "ws:": 80,
  "wss:": 443,
};

/** The broker that a URL names. */
export interface Target {
  /** Its host and port, for messages. */
  readonly name: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** Opens a byte stream to it, and starts `role` there. */
  dial<Data>(signal: AbortSignal, role: Role<Data>, data: Data): Promise<unknown>;
}

export function resolveTarget(input: string | URL, context: Context, settings: Settings): Target {
  const url = URL.parse(input);
  if (!url?.hostname || !Object.hasOwn(PORTS, url.protocol)) {
    // The URL is left out, as it may hold a password.
    const message = "The URL must be valid, and start with mqtt://, mqtts://, ws:// or wss://.";
    throw new UsageError("invalid_argument", message);
  }
  const secure = url.protocol === "mqtts:" || url.protocol === "wss:";
  const { tls = secure, headers } = settings;
  if (Boolean(tls) !== secure) {
    throw new UsageError(
      "invalid_option",
      `"tls" contradicts the URL's scheme, ${url.protocol}//.`,
    );
  }
  const port = Number(url.port || PORTS[url.protocol]);
  const username = unescaped(url.username);
  const password = unescaped(url.password);
  url.username = url.password = "";
  const identity = { name: `${url.hostname}:${port}`, username, password };
  // The session's one deadline covers dialling too.
  const common = {
    ...pickOptions(settings, URL_DIAL_RULES),
    context,
    connectTimeout: Infinity,
    tls: secure ? tls : undefined,
  };
  if (url.protocol.startsWith("ws")) {
    const options = {
      ...common,
      headers,
      protocols: ["mqtt"],
      handshakeTimeout: Infinity,
      maxMessageSize: messageSizeFor(settings.maxPacketSize),
    };
    return {
      ...identity,
      dial: async (signal, role, data) =>
        tunnel(await connect(url, { ...options, signal }), role, data),
    };
  }
  if (headers) throw new UsageError("invalid_option", '"headers" needs a ws:// or wss:// URL.');
  if (url.pathname.length > 1 || url.search) {
    const message = `An ${url.protocol}// URL has no path or query. Give topics to "subscribe".`;
    throw new UsageError("invalid_argument", message);
  }
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const endpoint = settings.path === undefined && { host, port };
  return {
    ...identity,
    dial: (signal, role, data) => dial({ ...common, ...endpoint, signal }, role, data),
  };
}

function unescaped(text: string): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    const message = 'In a URL, a "%" in the user name or password must be written "%25".';
    throw new UsageError("invalid_argument", message);
  }
}
