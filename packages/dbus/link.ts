import {
  type CloseReason,
  ConnectionError,
  type Role,
  type SendResult,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { DONE } from "@netrole/core/internal";
import type { DescriptorChannel } from "@netrole/net/internal";
import { type Call, type Outcome, PendingCalls } from "./calls.ts";
import { badArgument, WireError } from "./errors.ts";
import { Lease } from "./lease.ts";
import { CONTAINER_COST } from "./limits.ts";
import { marshal } from "./marshal.ts";
import {
  ALLOW_INTERACTIVE_AUTHORIZATION,
  type Fields,
  METHOD_CALL,
  NO_AUTO_START,
  NO_REPLY_EXPECTED,
  type Received,
} from "./message.ts";
import { Objects } from "./objects.ts";
import { frame, readHeader } from "./read_header.ts";
import type { Reader } from "./reader.ts";
import { Responder } from "./responder.ts";
import type { Settings } from "./settings.ts";
import { Signals } from "./signals.ts";
import { descriptorsIn } from "./unix_fd.ts";
import { unmarshal } from "./unmarshal.ts";
import { writeMessage } from "./write_message.ts";
import { Writer } from "./writer.ts";

const NO_ARGS: readonly unknown[] = [];

const linkRole: Role<Link> = {
  name: "dbus",
  data: (wsi, bytes) => wsi.data.receive(bytes),
  drain: (wsi) => wsi.data.drain(),
  closed: (wsi, reason) => wsi.data.ended(reason),
  end(wsi: Wsi<Link>): void {
    // A peer that has only finished sending still gets the answers that it is owed.
    const message = "The peer closed the connection in the middle of a message.";
    if (wsi.unread > 0) return wsi.close({ code: "protocol_error", fault: "peer", message });
    wsi.data.peerEnded();
  },
};

/** An authenticated connection: messages in and out, and the three places that they go to. */
export class Link {
  readonly wsi: Wsi<Link>;
  readonly settings: Settings;
  readonly channel: DescriptorChannel | undefined;
  readonly calls: PendingCalls;
  readonly signals: Signals = new Signals(this);
  readonly objects: Objects = new Objects(this);
  readonly responder: Responder = new Responder(this);
  readonly closed: PromiseWithResolvers<CloseReason> = Promise.withResolvers();
  /** Takes every message, once the connection has become a monitor. */
  monitor: ((message: Received) => void) | undefined;
  /** How many received descriptors are on loan. */
  lent = 0;
  /** How many subscriptions have fallen behind. */
  behind = 0;
  draining = false;
  #paused = false;
  #peerEnded = false;
  #serial = 0;
  #reason: CloseReason | undefined;

  /** Takes `wsi` over from the role that authenticated it. */
  constructor(wsi: Wsi, settings: Settings, channel: DescriptorChannel | undefined) {
    this.settings = settings;
    this.channel = channel;
    const { callTimeout, onBus } = settings;
    this.calls = new PendingCalls(wsi.context, callTimeout, onBus, () => this.regulate());
    wsi.limits = settings.limits;
    this.wsi = wsi.become(linkRole, this);
  }

  /** Sends a call. It throws if that cannot be done; otherwise `outcome` hears how it ends. */
  call(call: Call, outcome: Outcome): void {
    if (call.path === undefined || call.member === undefined) {
      throw badArgument('A call needs a "path" and a "member".');
    }
    if (call.destination === undefined && this.settings.onBus) {
      throw badArgument('A call on a bus needs a "destination". With no bus, connect with "peer".');
    }
    call.signal?.throwIfAborted();
    const flags = (call.noReply ? NO_REPLY_EXPECTED : 0) |
      (call.autoStart === false ? NO_AUTO_START : 0) |
      (call.interactive ? ALLOW_INTERACTIVE_AUTHORIZATION : 0);
    const result = this.send(METHOD_CALL, flags, call, call.signature ?? "", call.args ?? NO_ARGS);
    if (result === "refused" || (this.#peerEnded && !call.noReply)) throw this.closedError();
    if (call.noReply) return void this.wsi.ready.then(() => outcome.resolve([]));
    this.calls.add(this.#serial, call, outcome);
    if (this.#paused) this.regulate();
  }

  request(call: Call): Promise<unknown[]> {
    return new Promise((resolve, reject) => this.call(call, { resolve, reject }));
  }

  /** Sends a message. Any `UnixFd` in `args` is closed, whether it could be sent or not. */
  send(
    type: number,
    flags: number,
    fields: Fields,
    signature: string,
    args: readonly unknown[],
  ): SendResult {
    const body = Writer.borrow(this.settings.little);
    let plain = false;
    try {
      if (this.monitor) throw new UsageError("invalid_state", "A monitor cannot send messages.");
      marshal(body, signature, args);
      plain = !body.descriptors;
      if (!plain && !this.channel) throw this.#noDescriptors();
      let serial = this.#serial;
      do serial = serial % 0xffffffff + 1; while (this.calls.has(serial));
      this.#serial = serial;
      return writeMessage(this.wsi, this.channel, type, flags, serial, fields, signature, body);
    } finally {
      body.giveBack();
      if (!plain) descriptorsIn(args).forEach((descriptor) => descriptor.close());
    }
  }

  receive(bytes: Uint8Array): number {
    const { wsi, settings: { maxMessageSize } } = this;
    let at = 0;
    try {
      for (let reader; wsi.reading && (reader = frame(bytes, at, maxMessageSize));) {
        at = reader.end;
        this.#accept(reader);
      }
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      const message = `The peer broke the D-Bus protocol. ${error.message}`;
      wsi.abort({ code: error.code, fault: "peer", message });
    }
    // Descriptors come with their message's bytes, so any that are left now belong to none.
    if (at === bytes.length) this.channel?.discard();
    return at;
  }

  /** Closes once the calls under way, in both directions, have ended. */
  drain(): void {
    this.draining = true;
    this.signals.end(undefined);
    this.regulate();
  }

  peerEnded(): void {
    this.#peerEnded = true;
    const error = this.closedError();
    this.signals.end(this.settings.onBus ? error : undefined);
    this.calls.failAll(error);
    // A bus that has gone takes no answers.
    if (this.settings.onBus) this.wsi.close();
    else this.drain();
  }

  ended(reason: CloseReason): void {
    this.#reason = reason;
    this.signals.end(reason.fault === "none" ? undefined : this.closedError());
    this.calls.failAll(this.closedError());
    this.closed.resolve(reason);
  }

  /** Pauses for a subscriber that is behind, but never while a reply is awaited: it may be too. */
  regulate(): void {
    const waiting = this.calls.size > 0;
    if (this.draining && !waiting && this.responder.running === 0) return this.wsi.close();
    const pause = this.behind > 0 && !waiting;
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.wsi.pause();
    else this.wsi.resume();
  }

  closedError(): ConnectionError {
    if (this.#reason && this.#reason !== DONE) return new ConnectionError(this.#reason);
    const message = `The D-Bus connection ${
      this.#peerEnded ? "was closed by the peer" : "is closed"
    }.`;
    return new ConnectionError({
      code: "closed",
      fault: this.#peerEnded ? "peer" : "none",
      message,
    });
  }

  #accept(reader: Reader): void {
    const message = readHeader(reader);
    if (message.descriptorCount > 0) {
      const descriptors = this.channel?.take(message.descriptorCount);
      if (!descriptors) throw new WireError("A message counts descriptors that did not come.");
      message.lease = new Lease(descriptors, this);
      reader.descriptors = message.lease.descriptors;
    }
    try {
      if (message.type !== undefined) this.#dispatch(message, this.#readBody(reader, message));
    } finally {
      message.lease?.release();
    }
  }

  /** A bus passes on what others wrote, so there a bad body spoils its own message only. */
  #readBody(reader: Reader, message: Received): WireError | undefined {
    try {
      message.args = unmarshal(reader, message.signature);
      message.size += reader.containers * CONTAINER_COST;
    } catch (error) {
      if (error instanceof WireError && this.settings.onBus) return error;
      throw error;
    }
  }

  #dispatch(message: Received, fault: WireError | undefined): void {
    if (this.monitor || message.type === "signal") {
      if (fault) {
        this.wsi.context.log.warn(`Cannot read ${message.sender}'s message. ${fault.message}`);
      } else if (this.monitor) this.monitor(message);
      else this.signals.dispatch(message);
    } else if (message.type === "method_call") {
      this.responder.answer(message, fault);
    } else {
      this.calls.answer(message, fault);
    }
  }

  #noDescriptors(): UsageError {
    const { driver } = this.wsi.context;
    const why = !this.settings.descriptors
      ? '"descriptors" is false'
      : driver !== "linux"
      ? `that needs the Linux driver (Deno on Linux with --allow-ffi), not the ${driver} one`
      : "it is not a Unix socket, or the peer did not agree to it";
    return new UsageError("unsupported", `This connection cannot pass descriptors: ${why}.`);
  }
}
