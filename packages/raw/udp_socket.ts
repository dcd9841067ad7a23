import { isIP } from "node:net";
import {
  type Binary,
  ConnectionError,
  type Context,
  type UdpAddress,
  UsageError,
} from "@netrole/core";
import {
  copyBytes,
  type DatagramBinding,
  isThenable,
  type Loop,
  onAbort,
} from "@netrole/core/internal";
import { systemFailure } from "@netrole/net/internal";
import { MessageQueue } from "./message_queue.ts";
import { payloadOf } from "./payload.ts";
import { Priorities, type PriorityOptions } from "./priorities.ts";

/** One datagram that arrived. */
export interface Datagram {
  /** Its bytes. */
  readonly data: Uint8Array;
  /** Its sender. */
  readonly from: UdpAddress;
}

/** What a UDP socket does with what arrives. */
export interface UdpBehaviour extends PriorityOptions {
  /** A datagram arrived. If this is async, later ones wait for it. One that throws is reported. */
  message?(socket: UdpSocket, data: Uint8Array, from: UdpAddress): unknown;
  /** The system reported a failure, such as `refused`. The socket goes on. @default logs a warning */
  error?(socket: UdpSocket, error: ConnectionError): unknown;
  /** Datagrams are dropped while this many bytes wait for the program. @default 4 MiB */
  maxQueuedBytes?: number;
  /** Hand `message` a view that is valid during the call only, and save a copy. @default false */
  borrow?: boolean;
}

/** A UDP socket. Without a `message` handler, datagrams wait for `read` or `for await`. */
export interface UdpSocket extends AsyncDisposable, AsyncIterable<Datagram> {
  /** Where it is bound. */
  readonly address: UdpAddress;
  /** The port that it is bound to. */
  readonly port: number;
  /** Its only peer, if it came from `connectUdp`. */
  readonly remoteAddress: UdpAddress | undefined;
  /** The context that it runs on. */
  readonly context: Context;
  /** How many datagrams were dropped because `maxQueuedBytes` bytes were waiting. */
  readonly dropped: number;
  /** Sends one datagram to an IP address, or to its only peer. It says whether it was taken. */
  send(data: string | Binary, to?: { readonly hostname: string; readonly port: number }): boolean;
  /** The next datagram, or nothing once the socket has closed. */
  read(options?: { signal?: AbortSignal }): Promise<Datagram | undefined>;
  /** Joins a multicast group. The socket must be bound to every address, or to the group's. */
  join(group: string): void;
  /** Leaves a multicast group. */
  leave(group: string): void;
  /** Sends what it has taken, and closes. */
  close(): Promise<void>;
  /** Lets this socket keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while this socket is open. */
  unref(): void;
}

/** 65535, less the headers that count towards it in each family. */
const MAX_PAYLOAD: Readonly<Record<number, number>> = { 4: 65_507, 6: 65_527 };

/** A {@linkcode UdpSocket} on a driver's binding. */
export class DatagramSocket implements UdpSocket {
  readonly context: Loop;
  readonly remoteAddress: UdpAddress | undefined;
  dropped = 0;
  readonly #options: UdpBehaviour;
  readonly #priorities: Priorities;
  readonly #priority: number;
  readonly #queue = new MessageQueue<Datagram>();
  #binding!: DatagramBinding;
  #family = 0;
  /** Whether the handler cannot be called now: it is absent, pending, or waits for its turn. */
  #busy = true;
  #forget: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  constructor(loop: Loop, options: UdpBehaviour, remote: UdpAddress | undefined) {
    this.context = loop;
    this.remoteAddress = remote;
    this.#options = options;
    this.#priorities = Priorities.of(loop);
    this.#priority = options.priority ?? 0;
  }

  start(binding: DatagramBinding, signal: AbortSignal | undefined): void {
    this.#binding = binding;
    this.#family = isIP(binding.address.hostname);
    this.#priorities.count(this.#priority, 1);
    this.context.resources.add(this);
    this.#forget = onAbort(signal, () => this.close());
    if (this.context.signal.aborted) this.close();
    if (this.#options.message) this.#work();
  }

  get address(): UdpAddress {
    return this.#binding.address;
  }

  get port(): number {
    return this.address.port;
  }

  send(data: string | Binary, to?: { readonly hostname: string; readonly port: number }): boolean {
    const bytes = payloadOf(data);
    const { hostname = "", port = 0 } = this.remoteAddress ?? to ?? {};
    const fault = this.remoteAddress && to && (to.hostname !== hostname || to.port !== port)
      ? "this socket has only one peer"
      : isIP(hostname) !== this.#family || !Number.isInteger(port) || port < 1 || port > 65_535
      ? `give { hostname, port } with an IPv${this.#family} address. For a name, use connectUdp`
      : bytes.length > MAX_PAYLOAD[this.#family] &&
        `${bytes.length} bytes are more than the ${MAX_PAYLOAD[this.#family]} that UDP carries`;
    if (fault) throw new UsageError("invalid_argument", `send: ${fault}.`);
    if (this.#closed) return false;
    try {
      return this.#binding.send(bytes, { transport: "udp", hostname, port });
    } catch (error) {
      throw new ConnectionError(systemFailure(error));
    }
  }

  read(options?: { signal?: AbortSignal }): Promise<Datagram | undefined> {
    if (!this.#options.message) return this.#queue.read(options?.signal);
    const message = 'This socket\'s datagrams go to its "message" handler, so none can be read.';
    return Promise.reject(new UsageError("invalid_state", message));
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Datagram> {
    for (let datagram; (datagram = await this.read());) yield datagram;
  }

  join(group: string): void {
    this.#setMembership(group, true);
  }

  leave(group: string): void {
    this.#setMembership(group, false);
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    this.#forget?.();
    this.#queue.end();
    this.#priorities.count(this.#priority, -1);
    this.context.resources.delete(this);
    return this.#closed = this.#binding.close();
  }

  ref(): void {
    if (!this.#closed) this.#binding.setRef(true);
  }

  unref(): void {
    if (!this.#closed) this.#binding.setRef(false);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** From the driver: a datagram arrived. */
  receive(bytes: Uint8Array, from: UdpAddress): void {
    const { borrow, maxQueuedBytes = 4 * 1024 * 1024 } = this.#options;
    if (this.#closed) return;
    if (!this.#busy && this.#priority >= this.#priorities.top) {
      return this.#deliver(borrow ? bytes : copyBytes(bytes), from);
    }
    if (this.#queue.size > maxQueuedBytes) return void this.dropped++;
    this.#queue.push({ data: copyBytes(bytes), from }, bytes.length);
    if (this.#busy) return;
    this.#busy = true;
    this.#priorities.run(this.#priority, () => this.#work());
  }

  /** From the driver: a send or receive failed. */
  fail(cause: unknown): void {
    const error = new ConnectionError(systemFailure(cause));
    // Put off, because this may be the middle of the user's own call of `send`.
    this.context.defer(() => {
      if (!this.#options.error) return this.context.log.warn(`UDP: ${error.message}`);
      Promise.resolve(this.#options.error(this, error)).catch(this.#report);
    });
  }

  #work(): void {
    this.#busy = false;
    for (let next; !this.#busy && !this.#closed && (next = this.#queue.shift());) {
      this.#deliver(next.data, next.from);
    }
  }

  #deliver(data: Uint8Array, from: UdpAddress): void {
    try {
      const result = this.#options.message!(this, data, from);
      if (!isThenable(result)) return;
      this.#busy = true;
      result.then(undefined, this.#report).then(() => this.#work());
    } catch (error) {
      this.#report(error);
    }
  }

  readonly #report = (error: unknown): void => this.context.report(error, "a UDP handler");

  #setMembership(group: string, member: boolean): void {
    if (this.#closed) throw new UsageError("invalid_state", "The socket is closed.");
    const { hostname } = this.address;
    if (isIP(group) !== this.#family || !isMulticast(group)) {
      const message = `${JSON.stringify(group)} is not an IPv${this.#family} multicast address.`;
      throw new UsageError("invalid_argument", message);
    }
    if (hostname !== "0.0.0.0" && hostname !== "::" && !isMulticast(hostname)) {
      const message = `A socket that is bound to ${hostname} hears no group. Leave "host" out, ` +
        'and pick the interface with "multicast.interface".';
      throw new UsageError("invalid_option", message);
    }
    try {
      this.#binding.setMembership(group, member);
    } catch (error) {
      const reason = systemFailure(error);
      const message = `Cannot ${member ? "join" : "leave"} ${group}. ${reason.message}`;
      throw new ConnectionError({ ...reason, message });
    }
  }
}

function isMulticast(ip: string): boolean {
  return /^(22[4-9]|23\d)\.|^ff..:/i.test(ip);
}
