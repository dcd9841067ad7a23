import { ByteBuffer, readUint32 } from "@netrole/core/internal";
import * as envelope from "./envelope.ts";

const { HEADER, readUint48 } = envelope;

/** Room in a body for a batch of small messages, or for the longest names. */
const SLACK = 512 * 1024;

interface Sender {
  /** The number of its newest batch. */
  sequence: number;
  /** That batch so far, if it comes in parts and is not yet whole. */
  partial: ByteBuffer | undefined;
}

/**
 * Turns frames into deliveries. An engine sends a copy for each subscription that matches, but in
 * the sender's order, so whatever is not newer than the last from that sender is dropped.
 */
export class Incoming {
  readonly #group: number;
  readonly #maxBody: number;
  readonly #receiver: envelope.Receiver;
  #senders = new Map<number, Sender>();
  #quiet = new Map<number, Sender>();

  constructor(group: number, maxMessageSize: number, receiver: envelope.Receiver) {
    this.#group = group;
    this.#maxBody = maxMessageSize + SLACK;
    this.#receiver = receiver;
  }

  /** Forgets the senders that have sent nothing since the call before. */
  age(): void {
    this.#quiet = this.#senders;
    this.#senders = new Map();
  }

  /** Returns what is wrong with the frame, if anything. */
  take(frame: Uint8Array): string | undefined {
    if (frame.length < HEADER) return "it is too short to be from Netrole";
    if (frame[0] !== envelope.VERSION) {
      return `its format is version ${frame[0]}, and this node reads ${envelope.VERSION}`;
    }
    if (readUint48(frame, envelope.GROUP) === this.#group) return;
    const sender = this.#senderOf(readUint48(frame, envelope.ORIGIN));
    const sequence = readUint48(frame, envelope.SEQUENCE);
    const total = readUint32(frame, envelope.TOTAL);
    const offset = readUint32(frame, envelope.OFFSET);
    if (sequence > sender.sequence) {
      sender.sequence = sequence;
      sender.partial = undefined;
      // The subscription began after the first part had gone by.
      if (offset > 0) return;
      if (total > this.#maxBody) return `it is larger than this node's "maxMessageSize"`;
      if (total === frame.length - HEADER) return this.#read(frame, HEADER);
      sender.partial = new ByteBuffer();
    }
    const { partial } = sender;
    if (sequence < sender.sequence || offset !== partial?.length) return;
    const end = offset + frame.length - HEADER;
    if (end >= total || total > this.#maxBody) sender.partial = undefined;
    if (end > total || total > this.#maxBody) return "it is damaged";
    partial.append(frame.subarray(HEADER), total);
    return end === total ? this.#read(partial.view(), 0) : undefined;
  }

  #read(bytes: Uint8Array, at: number): string | undefined {
    return envelope.readBody(bytes, at, this.#receiver) ? undefined : "it is damaged";
  }

  #senderOf(origin: number): Sender {
    let sender = this.#senders.get(origin);
    if (sender) return sender;
    sender = this.#quiet.get(origin) ?? { sequence: 0, partial: undefined };
    this.#senders.set(origin, sender);
    return sender;
  }
}
