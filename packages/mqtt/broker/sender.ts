import { Slab } from "@netrole/core/internal";
import { type Context, SharedBytes } from "@netrole/core";
import { PublishLayout, writeUint16 } from "../codec/publish.ts";
import type { Link } from "./link.ts";
import type { Parcel } from "./parcel.ts";

/** A payload of this size is sent apart from its header, so that it is never copied per client. */
const LARGE = 16 * 1024;

/** A message, encoded once for all the clients that get it in the same form. */
interface Frame {
  readonly shared: SharedBytes;
  readonly identifier: number;
  readonly idOffset: number;
}

/** Puts messages on the wire. */
export class Sender {
  /** Where payloads and frames stay while they are needed for a moment. */
  readonly slab = new Slab();
  readonly #context: Context;
  readonly #layout = new PublishLayout();
  /** The frames of `#parcel`, by version and flags. */
  readonly #frames: (Frame | undefined)[] = new Array(16).fill(undefined);
  #parcel: Parcel | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Sends a message to one client. Returns false if it is larger than the client takes. */
  send(
    link: Link,
    parcel: Parcel,
    flags: number,
    id: number,
    identifiers: readonly number[] | undefined,
  ): boolean {
    const size = this.#measure(link, parcel, flags, identifiers);
    if (size > link.peerMaxPacketSize) return false;
    const { output } = link;
    if (parcel.payload.length < LARGE) {
      this.#layout.send(output, size, parcel, id);
      return true;
    }
    const { bytes, start } = output.reserve(size - parcel.payload.length);
    output.commit(this.#layout.writeHead(bytes, start, parcel, id));
    output.writeShared(new SharedBytes(parcel.pool(this.slab).payload));
    return true;
  }

  /** As `send`, for one client of many that get a new message. */
  sendToCrowd(
    link: Link,
    parcel: Parcel,
    flags: number,
    id: number,
    identifiers: readonly number[] | undefined,
  ): boolean {
    if (parcel !== this.#parcel) {
      if (parcel.payload.length >= LARGE) return this.send(link, parcel, flags, id, identifiers);
      this.#parcel = parcel;
      this.#frames.fill(undefined);
    }
    const identifier = identifiers ? identifiers.length === 1 ? identifiers[0] : -1 : 0;
    const frame = this.#frames[(link.version & 1) << 3 | flags] ??= {
      shared: this.#encode(this.#measure(link, parcel, flags, identifiers), parcel),
      identifier,
      idOffset: this.#layout.idOffset(parcel),
    };
    if (identifier < 0 || identifier !== frame.identifier) {
      return this.send(link, parcel, flags, id, identifiers);
    }
    const template = frame.shared.bytes;
    if (template.length > link.peerMaxPacketSize) return false;
    const { output } = link;
    if (id === 0) output.writeShared(frame.shared);
    else {
      const { bytes, start } = output.reserve(template.length);
      bytes.set(template, start);
      writeUint16(bytes, start + frame.idOffset, id);
      output.commit(start + template.length);
    }
    return true;
  }

  #measure(link: Link, parcel: Parcel, flags: number, identifiers?: readonly number[]): number {
    const layout = this.#layout.plan(link.version, flags);
    layout.identifiers = identifiers;
    if (parcel.lifetime >= 0) {
      // MQTT 5 §3.3.2.3.3: the receiver is told what is left, not what the sender gave.
      const waited = Math.max(0, this.#context.date() - parcel.publishedAt);
      layout.expiry = Math.max(0, Math.ceil((parcel.lifetime - waited) / 1000));
    }
    return layout.measure(parcel);
  }

  #encode(size: number, parcel: Parcel): SharedBytes {
    const bytes = this.slab.take(size);
    bytes.set(parcel.payload, this.#layout.writeHead(bytes, 0, parcel, 0));
    return new SharedBytes(bytes);
  }
}
