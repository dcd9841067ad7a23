import {
  type CloseReason,
  type MuxStream,
  type Role,
  type SendResult,
  SharedBytes,
  type Wsi,
} from "@netrole/core";
import { DONE, encodeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  type BodySource,
  type IncomingBody,
  lengthMismatch,
  NO_FIELDS,
} from "@netrole/http/internal";
import { type ErrorCode, MAX_PAYLOAD } from "./frame.ts";
import { malformed, withoutPseudo } from "./incoming_head.ts";
import type { Link } from "./link.ts";
import { OutgoingHead } from "./outgoing_head.ts";

/** What either end keeps for a stream: its state, its windows, and the bodies that it carries. */
export abstract class Stream implements BodySource {
  readonly link: Link;
  readonly id: number;
  readonly child: MuxStream<Stream>;
  readonly wsi: Wsi;
  /** Whether each side has sent its last frame. A reset sets both. */
  localEnded = false;
  remoteEnded = false;
  /** Whether another role has the child, so that its bytes are no longer HTTP's. */
  switched = false;
  sendWindow: number;
  receiveWindow: number;
  /** Bytes that have arrived and that the connection's window has not had back. */
  held = 0;
  /** How many of the body and the child have stopped reading. */
  stops = 0;
  /** The incoming body, if there is one. */
  body: IncomingBody | undefined = undefined;
  /** The incoming body's declared length, and how much of it has come. */
  expected: number | undefined = undefined;
  received = 0;
  /** The same for the outgoing body. */
  #promised: number | undefined = undefined;
  #written = 0;
  #incomingTrailers = NO_FIELDS;
  #outgoingTrailers = NO_FIELDS;
  /** Whether the end of the incoming message has been passed on. */
  #delivered = false;

  constructor(link: Link, id: number) {
    this.link = link;
    this.id = id;
    this.sendWindow = link.peer.initialWindow;
    this.receiveWindow = link.limits.windowSize;
    this.child = link.mux.open(id, this, Stream.#role, this);
    this.wsi = this.child.wsi;
    this.wsi.limits = link.limits.buffers;
  }

  static readonly #role: Role<Stream> = {
    name: "h2 stream",
    data: (wsi, bytes) => wsi.data.take(bytes),
    end: (wsi) => wsi.data.#deliverEnd(),
    timeout: (wsi) => wsi.data.timeout(),
    // The connection says GOAWAY, and its streams run to their end.
    drain(): void {},
    closed: (wsi, reason) => wsi.data.closed(reason),
  };

  /** The code to reset it with when this end gives it up. */
  abstract get resetCode(): ErrorCode;
  /** Takes bytes of the incoming body, and returns how many. */
  protected abstract take(bytes: Uint8Array): number;
  /** Sets the timeout for what is now awaited. It is called whenever that may have changed. */
  abstract watch(): void;
  protected abstract timeout(): void;
  protected abstract closed(reason: CloseReason): void;

  pause(): void {
    this.link.flow.setReading(this, false);
  }

  resume(): void {
    this.link.flow.setReading(this, true);
    this.watch();
  }

  // From the peer. These throw an HttpError if the message is malformed.

  /** A header block after the one that opened the stream. */
  receiveHeaders(fields: readonly Field[], ends: boolean): void {
    if (!ends || this.switched) throw malformed("headers in the middle of a body");
    this.#incomingTrailers = withoutPseudo(fields);
  }

  receiveData(bytes: Uint8Array): void {
    this.received += bytes.length;
    if (this.received > (this.expected ?? Infinity)) {
      throw malformed("more than its Content-Length");
    }
    this.child.receive(bytes);
  }

  receiveEnd(): void {
    if (this.received < (this.expected ?? 0)) throw malformed("less than its Content-Length");
    this.remoteEnded = true;
    if (this.switched || this.wsi.unread > 0) this.child.receiveEnd();
    else this.#deliverEnd();
  }

  // To the peer

  /** Sends a head. `length` is what it declares of a body that will follow. */
  sendHeaders(fields: readonly Field[], ends: boolean, length?: number): void {
    if (this.localEnded) return;
    this.#promised = length;
    this.link.writer.headers(this.id, fields, ends);
    if (ends) this.#sentEnd();
  }

  /** Sends a head and a whole body of `size` bytes. `lasting` says that it will never change. */
  sendWhole(
    fields: readonly Field[],
    body: string | Uint8Array,
    size: number,
    lasting: boolean,
  ): void {
    this.sendHeaders(fields, size === 0);
    if (this.localEnded) return;
    const { link } = this;
    // A body that fits in one frame needs no turn, and so skips the child's queue.
    if (size <= MAX_PAYLOAD && !link.wsi.congested && link.flow.roomFor(this) >= size) {
      link.flow.sent(this, size);
      link.writer.data(this.id, body, size, true);
      return this.#sentEnd();
    }
    if (typeof body === "string") this.wsi.writeShared(new SharedBytes(encodeUtf8(body)));
    else if (lasting) this.wsi.writeShared(new SharedBytes(body));
    else this.wsi.write(body);
    this.wsi.end();
  }

  sendBody(bytes: Uint8Array): SendResult {
    this.#written += bytes.length;
    if (this.#written <= (this.#promised ?? Infinity)) return this.wsi.write(bytes);
    throw lengthMismatch(this.#promised!, "more");
  }

  /** Ends the body, once all of it has had its turn. */
  sendEnd(trailers: readonly Field[]): void {
    if (this.#written < (this.#promised ?? 0)) throw lengthMismatch(this.#promised!, this.#written);
    if (trailers.length > 0) this.#outgoingTrailers = new OutgoingHead([], trailers).fields;
    this.wsi.end();
  }

  /** From the mux: the child has sent all that it will. */
  drained(): void {
    if (this.localEnded) return;
    if (this.#outgoingTrailers.length > 0) return this.sendHeaders(this.#outgoingTrailers, true);
    this.link.writer.data(this.id, "", 0, true);
    this.#sentEnd();
  }

  #sentEnd(): void {
    this.localEnded = true;
    this.#advance();
  }

  #deliverEnd(): void {
    this.#delivered = true;
    this.body?.end(this.#incomingTrailers);
    this.#advance();
  }

  #advance(): void {
    if (this.switched) return;
    if (!this.localEnded || !this.#delivered) return this.watch();
    this.link.allowance.earn();
    this.wsi.abort(DONE);
  }
}
