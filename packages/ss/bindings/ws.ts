/**
 * Client streams over WebSocket.
 *
 * @module
 */

import type { Wsi } from "@netrole/core";
import { EMPTY, Slab } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { NO_FIELDS } from "@netrole/http/internal";
import { type ClientSocket, connect, type ConnectOptions, HandshakeError } from "@netrole/ws";
import { type FrameWriter, frameWriter } from "@netrole/ws/internal";
import { END, START, WHOLE } from "../backend.ts";
import type { Binding, Link, LinkHost, ProtocolBinding } from "../client/binding.ts";
import { Stopwatch } from "../client/stopwatch.ts";
import { Validity } from "../client/validity.ts";
import { StreamError } from "../errors.ts";
import { receiveFields, Visit } from "../http/visit.ts";
import { Utf8Lender } from "../utf8_lender.ts";

/** A longer message is handed over in pieces, so that one of any size takes flat memory. */
const WHOLE_SIZE = 1024 * 1024;

const texts = new Utf8Lender();

class WebSocketLink implements Link {
  readonly #host: LinkHost;
  readonly #text: boolean;
  #socket: ClientSocket | undefined;
  #writer: FrameWriter | undefined;
  #wsi: Wsi | undefined;
  #validity: Validity | undefined;
  #slab: Slab | undefined;

  constructor(host: LinkHost) {
    this.#host = host;
    this.#text = !host.type.ws_binary;
  }

  get writable(): boolean {
    return this.#wsi !== undefined && !this.#wsi.congested && this.#writer!.isOpen;
  }

  async open(): Promise<void> {
    const host = this.#host;
    const visit = new Visit(host, host.metadata);
    const stopwatch = Stopwatch.for(host);
    for (;;) {
      const headers = await visit.fields("GET", NO_FIELDS, EMPTY);
      const settings = stopwatch?.watch(visit.route) ?? visit.route.settings;
      try {
        const handlers = this.#handlers(visit, stopwatch);
        await connect(visit.url, { ...settings, ...handlers, headers, signal: host.signal });
        return;
      } catch (error) {
        if (!(error instanceof HandshakeError)) throw error;
        const { status } = error;
        const fields: Field[] = [...error.headers];
        await visit.keepCookies(fields);
        if (visit.follows(status, fields) || visit.renews(status)) continue;
        const denied = status === 401 || status === 403;
        return host.ended(
          visit.busy(status, fields) ?? {
            status,
            error: denied
              ? new StreamError("auth_failed", error.message, { cause: error, status })
              : error,
          },
        );
      }
    }
  }

  write(bytes: Uint8Array, flags: number): void {
    this.#writer!.sendFragment(bytes, this.#text, (flags & START) !== 0, (flags & END) !== 0);
  }

  adjust(): void {
    const socket = this.#socket;
    if (this.#host.paused) socket?.pause();
    else socket?.resume();
    if (this.#host.referenced) socket?.ref();
    else socket?.unref();
  }

  close(): void {
    this.#validity?.stop();
    if (!this.#socket) return;
    this.#socket.close();
    this.#host.runtime.linger(this.#socket.closed);
  }

  #handlers(visit: Visit, stopwatch: Stopwatch | undefined): ConnectOptions {
    const host = this.#host;
    const { type, borrow } = host;
    return {
      protocols: type.ws_subprotocol?.split(",").map((name) => name.trim()).filter(Boolean),
      pingInterval: type.retryScheme ? Infinity : undefined,
      streamThreshold: WHOLE_SIZE,
      borrow,
      open: (socket) => this.#opened(socket as ClientSocket, visit, stopwatch),
      message: (_, data) => {
        if (this.#validity) this.#validity.heard = true;
        if (typeof data !== "string") return host.data(data, WHOLE, !borrow);
        const lent = borrow ? texts.lend(data) : undefined;
        host.data(lent ?? (this.#slab ??= new Slab()).encode(data), WHOLE, !lent);
      },
      stream: (_, body) => this.#receiveLong(body),
      drain: () => host.writable(),
      pong: () => host.over || this.#validity?.confirm(),
      close: (_, { error }) => host.ended({ error }),
    };
  }

  async #receiveLong(body: ReadableStream<Uint8Array>): Promise<void> {
    const host = this.#host;
    let flags = START;
    try {
      for await (const bytes of body) {
        if (this.#validity) this.#validity.heard = true;
        host.data(bytes, flags, true);
        flags = 0;
        if (host.paused) await host.resumed();
      }
      host.data(EMPTY, END, true);
    } catch {
      // The connection has ended, and `close` says why.
    }
  }

  #opened(socket: ClientSocket, visit: Visit, stopwatch: Stopwatch | undefined): void {
    const host = this.#host;
    if (host.over) return socket.close();
    this.#socket = socket;
    const { wsi } = this.#writer = frameWriter(socket);
    this.#wsi = wsi;
    this.adjust();
    this.#validity = Validity.for(wsi.context, host.type, {
      deaf: () => !wsi.reading,
      ping: () => socket.ping(),
      hangUp: (reason) => wsi.abort(reason),
    });
    const fields = [...socket.headers];
    visit.keepCookies(fields);
    stopwatch?.report(socket.remoteAddress, 101);
    receiveFields(host, fields);
    host.proven();
    host.state("CONNECTED", { duplex: true });
    host.writable();
  }
}

const binding: Binding = { protocol: "ws", connect: (host) => new WebSocketLink(host) };

/** The binding for `"protocol": "ws"`. */
export const ws: ProtocolBinding = binding;
