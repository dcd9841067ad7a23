/** What the protocols over WebSocket share. */

import { ConnectionError } from "@netrole/core";
import { is, pickOptions, type Rules } from "@netrole/core/internal";
import type { UrlDialSettings } from "@netrole/h1";
import { URL_DIAL_RULES } from "@netrole/h1/internal";
import type { FieldsInit } from "@netrole/http";
import {
  type CloseInfo,
  connect,
  type HandshakeInfo,
  type Socket,
  type SocketOptions,
} from "@netrole/ws";
import { MAX_MESSAGE } from "./codec.ts";
import type { Carrier } from "./peer.ts";

/** How a WebSocket is dialled: `tls`, a proxy, `signal`, `context` and the rest. */
export interface DialOptions extends UrlDialSettings {
  /** More headers for the handshake, such as the one that a service takes its token from. */
  headers?: FieldsInit;
}

/** A connection that this end dialled. Disposing it closes it. */
export interface Link extends AsyncDisposable {
  /** Resolves once it has ended and its files are released. It never rejects. */
  readonly closed: Promise<CloseInfo>;
  /** Ends it, and waits for that. */
  close(): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

export const DIAL_RULES: Rules<DialOptions> = { ...URL_DIAL_RULES, headers: is.object };

/** The window of calls and the intake bound what is buffered, so this cap is above them both. */
export const SOCKET_LIMITS: SocketOptions = {
  maxMessageSize: MAX_MESSAGE,
  maxBuffered: 16 * MAX_MESSAGE,
};

export async function dial(url: string | URL, name: string, options: DialOptions): Promise<Socket> {
  const settings = { ...pickOptions(options, DIAL_RULES), ...SOCKET_LIMITS };
  const socket = await connect(url, { ...settings, protocols: [name] });
  if (socket.protocol === name) return socket;
  socket.terminate();
  const message = `The server speaks WebSocket, but not "${name}". Check the URL.`;
  throw new ConnectionError({ code: "protocol_error", fault: "peer", message });
}

export function linkOf(socket: Socket, finish: () => Promise<void> | void): Link {
  const closed = socket.closed.then(async (info) => (await finish(), info));
  const close = async (): Promise<void> => {
    socket.close();
    await closed;
  };
  return {
    closed,
    close,
    ref: () => socket.ref(),
    unref: () => socket.unref(),
    [Symbol.asyncDispose]: close,
  };
}

/** The messages of webfuse2. */
export function socketCarrier(send: (bytes: Uint8Array) => void): Carrier {
  return {
    begin: (writer, id, type) => writer.i32(id).u8(type),
    send: (writer) => send(writer.view()),
  };
}

const LOOPBACK = /^(::ffff:)?127\.|^::1$/;
/** The hosts that no name server can point elsewhere (RFC 6761 §6.3). */
const FIXED_HOST = /^[\d.]+$|^\[|(^|\.)localhost\.?$/;

/**
 * Refuses a page from any other origin than the server's or one of `origins`. The WebSocket server
 * lets other ports of the same host through, but on a device those are other programs.
 */
export function refuseOrigin(
  request: Request,
  { remoteAddr, tls }: HandshakeInfo,
  origins: readonly string[] = [],
): Response | undefined {
  const origin = request.headers.get("origin");
  if (origin === null) return;
  // libwebsockets' clients send the bare host in both headers, which no browser does.
  const isPage = origin.includes("://");
  const theirs = URL.parse(isPage ? origin : `http://${origin}`);
  const matches = (other: string): boolean => URL.parse(other)?.origin === theirs?.origin;
  const host = request.headers.get("host") ?? new URL(request.url).host;
  if (theirs && origins.some(matches)) return;
  if (!theirs || !matches(`${theirs.protocol}//${host}`)) {
    return new Response("Pages from other origins may not connect.\n", { status: 403 });
  }
  // Any site can have its own name resolve to loopback, but cannot show a certificate there.
  if (
    isPage && !tls && LOOPBACK.test(remoteAddr.hostname ?? "") && !FIXED_HOST.test(theirs.hostname)
  ) {
    const message = 'Open the page as localhost or by its address, or list it in "origins".\n';
    return new Response(message, { status: 403 });
  }
}
