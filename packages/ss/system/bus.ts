import type { Context } from "@netrole/core";
import { Fifo, readUint32 } from "@netrole/core/internal";
import { encodeSystemMessage, MessageClass } from "./message.ts";

/** Above this many messages in one turn of the loop, senders wait for the next. */
const BURST = 64;

/** Whoever listens on a bus, or sends to it. */
export interface Member {
  /** The classes that it receives. */
  readonly classes: number;
  /** Takes a message, which all members share. */
  receive(message: Uint8Array): void;
  /** The bus has room again. */
  offerRoom?(): void;
}

/** The states of libwebsockets' `lws_system` that have a meaning here. */
export type SystemState = "POLICY_INVALID" | "POLICY_VALID" | "OPERATIONAL";

const buses = new WeakMap<Context, Bus>();

/** Hands the system messages of one context to its members, in order, at the end of the turn. */
export class Bus {
  readonly #context: Context;
  readonly #members = new Set<Member>();
  readonly #queue = new Fifo<{ message: Uint8Array; sender?: Member; topic?: string }>();
  /** The last message on each topic, for members that join later. */
  readonly #retained = new Map<string, Uint8Array>();

  static of(context: Context): Bus {
    if (!buses.has(context)) buses.set(context, new Bus(context));
    return buses.get(context)!;
  }

  private constructor(context: Context) {
    this.#context = context;
  }

  get hasRoom(): boolean {
    return this.#queue.length < BURST;
  }

  join(member: Member): void {
    this.#members.add(member);
    for (const message of this.#retained.values()) {
      if (member.classes & classOf(message)) member.receive(message);
    }
  }

  leave(member: Member): void {
    this.#members.delete(member);
  }

  /** Stamps `message`, which it keeps, and sends it to all but `sender`. */
  send(message: Uint8Array, sender?: Member, topic?: string): void {
    const time = BigInt(Math.round(this.#context.now() * 1000));
    new DataView(message.buffer, message.byteOffset).setBigUint64(8, time);
    this.#queue.push({ message, sender, topic });
    if (this.#queue.length === 1) this.#context.defer(() => this.#deliver());
  }

  /** Tells of a step in the life of the system. */
  announce(...states: SystemState[]): void {
    for (const state of states) {
      this.send(encodeSystemMessage(MessageClass.state, { state }), undefined, "state");
    }
  }

  #deliver(): void {
    // What members send in reply waits for a turn of its own, so that two cannot hold the loop.
    const batch = Array.from({ length: this.#queue.length }, () => this.#queue.shift()!);
    for (const { message, sender, topic } of batch) {
      const messageClass = classOf(message);
      for (const member of this.#members) {
        if (member !== sender && member.classes & messageClass) member.receive(message);
      }
      if (topic) this.#retained.set(topic, message);
    }
    for (const member of this.#members) member.offerRoom?.();
  }
}

function classOf(message: Uint8Array): number {
  return readUint32(message, 4) | 0;
}
