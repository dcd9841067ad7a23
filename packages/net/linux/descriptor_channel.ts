import { type Address, type CloseReason, UsageError, type Wsi } from "@netrole/core";
import { type Connection, Fifo, messageOf, type Transport } from "@netrole/core/internal";
import {
  descriptorCalls,
  duplicateDescriptor,
  EpollEvent,
  Errno,
  errno,
  RightsMessage,
  SCM_MAX_FD,
  SystemError,
} from "@netrole/sys/internal";
import { receiveBuffer } from "../receive_buffer.ts";
import { systemFailure } from "../system_failure.ts";
import type { LinuxDriver } from "./driver.ts";
import { isLinuxUnixSocket } from "./peer_credentials.ts";
import type { Handler, Poller } from "./poller.ts";

/** The most descriptors that wait on a connection, each way: two full messages and a few. */
const MAX_WAITING = 512;

const LOST: CloseReason = {
  code: "too_many_files",
  fault: "local",
  message:
    "Descriptors from the peer were lost, as this process may open no more. Raise ulimit -n.",
};

const FLOODED: CloseReason = {
  code: "overflow",
  fault: "peer",
  message: `The peer sent more than ${MAX_WAITING} descriptors that no message has claimed.`,
};

/** The descriptors that travel beside one connection's bytes. What waits in it closes with it. */
export interface DescriptorChannel {
  /** Sends copies of `descriptors` with the next byte written. If it throws, none is sent. */
  attach(descriptors: readonly number[]): void;
  /** Hands over the oldest `count` that have arrived, or nothing if fewer have. */
  take(count: number): number[] | undefined;
  /** Closes all that have arrived and were not taken. */
  discard(): void;
}

/**
 * Lets a connection pass descriptors from now on, if it is a Unix socket on the Linux driver. Until
 * then the kernel closes any that the peer sends.
 */
export function passDescriptors(wsi: Wsi): DescriptorChannel | undefined {
  return isLinuxUnixSocket(wsi) ? new RightsTransport(wsi as Connection) : undefined;
}

/** Closes a descriptor that a channel handed over. */
export function closeDescriptor(fd: number): void {
  descriptorCalls().close(fd);
}

interface Attachment {
  /** The place in the stream of the byte that they go with. */
  readonly position: number;
  readonly descriptors: number[];
}

/** A thread makes one system call at a time, so all of its connections share these. */
let shared: { message: RightsMessage; received: Uint8Array } | undefined;

/** Stands in front of the ordinary sockets for one connection, so that no other pays for it. */
class RightsTransport implements Transport, DescriptorChannel {
  readonly depth = 0;
  readonly #shared = shared ??= {
    message: new RightsMessage(),
    received: receiveBuffer(256 * 1024),
  };
  readonly #wsi: Connection;
  readonly #fd: number;
  readonly #socket: Transport;
  readonly #poller: Poller;
  readonly #socketReady: Handler;
  readonly #incoming: number[] = [];
  readonly #outgoing = new Fifo<Attachment>();
  #unsent = 0;
  #position = 0;

  constructor(wsi: Connection) {
    this.#wsi = wsi;
    this.#fd = wsi.handle as number;
    this.#socket = wsi.transport;
    this.#poller = (wsi.context.io as LinuxDriver).poller;
    this.#socketReady = this.#poller.intercept(this.#fd, (fd, events) => this.#ready(fd, events));
    wsi.transport = this;
  }

  attach(descriptors: readonly number[]): void {
    if (descriptors.length === 0 || this.#wsi.state !== "established") return;
    if (descriptors.length > SCM_MAX_FD) {
      const message = `One message can carry ${SCM_MAX_FD} descriptors, not ${descriptors.length}.`;
      throw new UsageError("invalid_argument", message);
    }
    if (this.#unsent + descriptors.length > MAX_WAITING) this.#wsi.uncork();
    if (this.#wsi.state !== "established") return;
    if (this.#unsent + descriptors.length > MAX_WAITING) {
      const message = `The peer is not keeping up: ${this.#unsent} descriptors wait for it.`;
      throw new UsageError("invalid_state", message);
    }
    const position = this.#position + this.#wsi.buffered;
    this.#outgoing.push({ position, descriptors: duplicateAll(descriptors) });
    this.#unsent += descriptors.length;
  }

  take(count: number): number[] | undefined {
    return count > this.#incoming.length ? undefined : this.#incoming.splice(0, count);
  }

  discard(): void {
    while (this.#incoming.length > 0) closeDescriptor(this.#incoming.pop()!);
  }

  write(wsi: Connection, bytes: Uint8Array): number {
    let taken = 0;
    while (taken < bytes.length) {
      const next = this.#outgoing.first;
      const gap = next ? next.position - this.#position : Infinity;
      // Descriptors go with their first byte alone: the next ones may belong to the byte after it.
      const size = Math.min(Math.max(gap, 1), bytes.length - taken);
      const part = size === bytes.length ? bytes : bytes.subarray(taken, taken + size);
      const sent = gap === 0 ? this.#send(part) : this.#socket.write(wsi, part);
      this.#position += sent;
      taken += sent;
      if (sent < size) break;
    }
    return taken;
  }

  setReading(wsi: Connection, reading: boolean): void {
    this.#socket.setReading(wsi, reading);
  }

  shutdown(wsi: Connection, final: boolean): void {
    this.#socket.shutdown(wsi, final);
  }

  close(wsi: Connection, reason: CloseReason, orderly: boolean): void {
    this.discard();
    while (this.#outgoing.length > 0) this.#dropAttachment();
    this.#socket.close(wsi, reason, orderly);
  }

  address(wsi: Connection, end: "local" | "remote"): Address | undefined {
    return this.#socket.address!(wsi, end);
  }

  setRef(wsi: Connection, ref: boolean): void {
    this.#socket.setRef!(wsi, ref);
  }

  #send(bytes: Uint8Array): number {
    const sent = this.#shared.message.send(this.#fd, bytes, this.#outgoing.first!.descriptors);
    if (sent > 0) this.#dropAttachment();
    else if (this.#survives("sendmsg")) this.#poller.want(this.#fd, EpollEvent.OUT, true);
    return Math.max(sent, 0);
  }

  #dropAttachment(): void {
    const { descriptors } = this.#outgoing.shift()!;
    this.#unsent -= descriptors.length;
    descriptors.forEach(closeDescriptor);
  }

  #ready(fd: number, events: number): void {
    if (!(events & EpollEvent.IN)) return this.#socketReady(fd, events);
    this.#read();
    const writable = events & EpollEvent.OUT;
    if (writable && this.#wsi.state !== "closed") this.#socketReady(fd, writable);
  }

  #read(): void {
    const { message, received } = this.#shared;
    const wsi = this.#wsi;
    const count = message.receive(this.#fd, received, this.#incoming);
    if (count < 0) return void this.#survives("recvmsg");
    if (message.truncated) return wsi.abort(LOST);
    if (this.#incoming.length > MAX_WAITING) return wsi.abort(FLOODED);
    if (count > 0) return wsi.receive(received.subarray(0, count));
    this.#poller.want(this.#fd, EpollEvent.IN, false);
    wsi.receiveEnd();
  }

  /** Ends the connection, unless the call that has just failed is worth making again. */
  #survives(call: string): boolean {
    const passing = errno() === Errno.EAGAIN || errno() === Errno.EINTR;
    if (!passing) this.#wsi.abort(systemFailure(new SystemError(call)));
    return passing;
  }
}

function duplicateAll(descriptors: readonly number[]): number[] {
  const copies: number[] = [];
  try {
    for (const fd of descriptors) {
      // A number that was not open may by now belong to one of the copies.
      if (copies.includes(fd)) throw new Error("it is not open");
      copies.push(duplicateDescriptor(fd));
    }
    return copies;
  } catch (cause) {
    copies.forEach(closeDescriptor);
    const message = `Cannot pass descriptor ${descriptors[copies.length]}: ${messageOf(cause)}.`;
    throw new UsageError("invalid_argument", message, { cause });
  }
}
