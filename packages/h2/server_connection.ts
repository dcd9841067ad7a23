import { type Role, Sul, type Wsi } from "@netrole/core";
import type { Field } from "@netrole/http";
import type { Dispatcher } from "@netrole/http/internal";
import * as frame from "./frame.ts";
import { parseRequest } from "./incoming_head.ts";
import { Link, type Side } from "./link.ts";
import type { ServerLimits } from "./options.ts";
import { ServerStream } from "./server_stream.ts";

/** Microseconds between the two GOAWAY frames of a shutdown, if the client answers no PING. */
const NOTICE = 1_000_000;

/** The server's side of one connection. */
export class ServerConnection implements Side {
  readonly #link: Link;
  readonly #dispatcher: Dispatcher;
  readonly #limits: ServerLimits;
  readonly #secure: boolean;
  /** Set once a shutdown has been announced. */
  #notice: Sul | undefined;

  constructor(wsi: Wsi, dispatcher: Dispatcher, limits: ServerLimits) {
    this.#dispatcher = dispatcher;
    this.#limits = limits;
    this.#secure = wsi.tls !== undefined;
    this.#link = new Link(wsi, limits, this, [
      [frame.MAX_CONCURRENT_STREAMS, limits.maxStreams],
      [frame.INITIAL_WINDOW_SIZE, limits.windowSize],
      [frame.MAX_HEADER_LIST_SIZE, limits.maxHeaderSize],
      [frame.ENABLE_CONNECT_PROTOCOL, 1],
    ]);
  }

  static readonly role: Role<ServerConnection> = {
    name: "h2",
    open: (wsi) => wsi.data.#link.review(),
    data: (wsi, bytes) => wsi.data.#link.receive(bytes),
    end: (wsi) => wsi.data.#link.receiveEnd(),
    writable: (wsi) => wsi.data.#link.writable(),
    timeout: (wsi) => wsi.data.#link.timeout(),
    drain: (wsi) => wsi.data.#drain(),
    closed(wsi, reason): void {
      wsi.data.#notice?.cancel();
      wsi.data.#link.closed(reason);
    },
  };

  accept(id: number, fields: readonly Field[], ends: boolean): void {
    const link = this.#link;
    const { maxStreams, maxBodySize } = this.#limits;
    if (link.mux.size >= maxStreams) {
      link.sendReset(id, "REFUSED_STREAM");
      return link.allowance.spend(`streams past "maxStreams" (${maxStreams})`);
    }
    const head = parseRequest(fields, this.#secure);
    new ServerStream(link, id, head, maxBodySize).start(this.#dispatcher, ends);
  }

  ponged(): void {
    if (!this.#notice) return;
    this.#notice.cancel();
    this.#link.sayGoaway("NO_ERROR");
    this.#link.retire();
  }

  /** RFC 9113 §6.8: a warning first, so that the requests already on their way are served. */
  #drain(): void {
    const { writer, wsi } = this.#link;
    if (this.#notice) return;
    writer.goaway(frame.MAX_31, "NO_ERROR");
    writer.ping(false, 0, 0);
    this.#notice = new Sul(wsi.context.scheduler, () => this.ponged());
    this.#notice.schedule(NOTICE);
  }
}
