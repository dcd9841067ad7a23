import { type Role, Sul, type Wsi } from "@netrole/core";
import type { Field } from "@netrole/http";
import type { Dispatcher } from "@netrole/http/internal";
import { Neighbours } from "@netrole/net/internal";
import * as frame from "./frame.ts";
import { parseRequest } from "./incoming_head.ts";
import { Link, type Side } from "./link.ts";
import type { ServerLimits } from "./options.ts";
import { ServerStream } from "./server_stream.ts";

/** Microseconds between the two GOAWAY frames of a shutdown, if the client answers no PING. */
const NOTICE = 1_000_000;

/** On 421, a client makes the request again on a connection of its own. */
const REDIRECTOR: Pick<Dispatcher, "dispatch"> = {
  dispatch: (exchange) => exchange.refuse(421, "That host needs a connection of its own."),
};

/** The server's side of one connection. */
export class ServerConnection implements Side {
  readonly #link: Link;
  readonly #dispatcher: Dispatcher;
  readonly #limits: ServerLimits;
  readonly #secure: boolean;
  readonly #neighbours: Neighbours;
  /** Set once a shutdown has been announced. */
  #notice: Sul | undefined;

  constructor(wsi: Wsi, dispatcher: Dispatcher, limits: ServerLimits) {
    this.#dispatcher = dispatcher;
    this.#limits = limits;
    this.#secure = wsi.tls !== undefined;
    this.#neighbours = wsi.site.shared(Neighbours);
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
    if (link.wsi.site.retired) this.#drain();
    const head = parseRequest(fields, this.#secure);
    const stream = new ServerStream(link, id, head, maxBodySize);
    stream.start(this.#isMisdirected(head.authority) ? REDIRECTOR : this.#dispatcher, ends);
  }

  ponged(): void {
    if (!this.#notice) return;
    this.#notice.cancel();
    this.#link.sayGoaway("NO_ERROR");
    this.#link.retire();
  }

  /**
   * A browser reuses a connection for every name in its certificate (RFC 9113 §9.1.1), though only
   * the first of them picked the site.
   */
  #isMisdirected(authority: string | undefined): boolean {
    if (!this.#secure || !this.#neighbours.owns || authority === undefined) return false;
    return this.#neighbours.owns(authority.replace(/:\d*$/, ""));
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
