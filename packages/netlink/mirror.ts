import type { Context } from "@netrole/core";
import { callGuarded, checkOptions, is, onAbort, type Rules } from "@netrole/core/internal";
import type { RoutePath, RouteSource } from "@netrole/net";
import type { InterfaceAddress } from "./address.ts";
import { EventReader } from "./event_reader.ts";
import { Follower } from "./follower.ts";
import type { Link } from "./link.ts";
import type { Neighbour } from "./neighbour.ts";
import type { OpenSocket } from "./role.ts";
import type { Route } from "./route.ts";
import { DEFAULT_TIMEOUT, kernelSockets, NETLINK_RULES, type NetlinkOptions } from "./settings.ts";
import { type NetlinkEvent, Tables } from "./tables.ts";

/** Options for {@linkcode mirror}. */
export interface MirrorOptions extends NetlinkOptions {
  /** Takes each change after the first dump. The tables already show it. */
  change?(event: NetlinkEvent): unknown;
  /** Bytes of kernel memory for events that wait. An overrun costs a dump. @default 4 MiB */
  receiveBuffer?: number;
  /** The most events that wait for a `for await` loop, which then throws. @default 1000000 */
  maxQueued?: number;
}

/**
 * A live copy of the kernel's tables. Iterate over it for their changes, and hand it to `dial` or
 * `listen` as `routes`. Disposing it closes it.
 */
export interface Mirror extends RouteSource, AsyncIterable<NetlinkEvent>, AsyncDisposable {
  /** Every interface. */
  links(): Link[];
  /** Every IPv4 and IPv6 address. */
  addresses(): InterfaceAddress[];
  /** The IPv4 and IPv6 routes of every table. */
  routes(): Route[];
  /** The ARP and NDP entries. */
  neighbours(): Neighbour[];
  /** How many times events were lost, and a fresh dump made up for them. */
  readonly overruns: number;
  /** Stops following the kernel, and ends every loop over its events. */
  close(): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

const RULES: Rules<MirrorOptions> = {
  ...NETLINK_RULES,
  change: is.function,
  receiveBuffer: is.between(1, 2 ** 30),
  maxQueued: is.count,
};

/**
 * Dumps the kernel's links, addresses, routes and neighbours, and keeps the copy current. It needs
 * no privilege. Without Linux, Deno and `--allow-ffi` it rejects with a `UsageError`.
 */
export async function mirror(options: MirrorOptions = {}): Promise<Mirror> {
  checkOptions("mirror", options, RULES);
  return await LiveMirror.open(kernelSockets(options, options.receiveBuffer), options);
}

/** The {@linkcode Mirror} that `mirror` makes. */
export class LiveMirror implements Mirror {
  readonly #options: MirrorOptions;
  readonly #tables = new Tables((event) => this.#note(event));
  readonly #follower: Follower;
  readonly #context: Context;
  readonly #readers = new Set<EventReader>();
  readonly #listeners = new Set<{ listener(): void }>();
  /** The changes of this turn. Until the first dump is in, there are none to tell. */
  #batch: NetlinkEvent[] | undefined;
  #stopped: { error: Error | undefined } | undefined;

  static async open(open: OpenSocket, options: MirrorOptions): Promise<Mirror> {
    const mirror = new LiveMirror(open, options);
    const forget = onAbort(options.signal, () => mirror.close());
    await mirror.#follower.filled;
    forget();
    options.signal?.throwIfAborted();
    if (mirror.#stopped) throw mirror.#stopped.error ?? mirror.#context.signal.reason;
    mirror.#batch = [];
    return mirror;
  }

  private constructor(open: OpenSocket, options: MirrorOptions) {
    this.#options = options;
    this.#follower = new Follower(open, options.timeout ?? DEFAULT_TIMEOUT, this.#tables);
    this.#context = this.#follower.events.context;
    this.#follower.stopped.then((error) => {
      this.#stopped = { error };
      if (error && this.#batch && this.#readers.size === 0) {
        this.#context.report(error, "the netlink mirror");
      }
      for (const reader of this.#readers) reader.end(error);
    });
  }

  get overruns(): number {
    return this.#follower.overruns;
  }

  links(): Link[] {
    return [...this.#tables.links.items.values()];
  }

  addresses(): InterfaceAddress[] {
    return [...this.#tables.addresses.items.values()];
  }

  routes(): Route[] {
    return [...this.#tables.routes.items.values()];
  }

  neighbours(): Neighbour[] {
    return [...this.#tables.neighbours.items.values()];
  }

  pathTo(address: string, via?: string): RoutePath | undefined {
    // A zone names the interface, by its name or its index.
    const zone = address.split("%")[1];
    const path = this.#tables.index.pathTo(address, this.#link(zone)?.name ?? zone ?? via);
    return path && { ...path, encapsulated: this.#tables.tunnels.has(path.interface) };
  }

  sources(name?: string): InterfaceAddress[] {
    return this.addresses().filter((entry) =>
      !entry.tentative &&
      (name === undefined || (entry.interface === name && this.#link(entry.index)?.up))
    );
  }

  subscribe(listener: () => void): () => void {
    const entry = { listener };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  async close(): Promise<void> {
    this.#follower.drain();
    await this.#follower.stopped;
  }

  ref(): void {
    this.#follower.events.ref();
  }

  unref(): void {
    this.#follower.events.unref();
  }

  [Symbol.asyncIterator](): AsyncIterator<NetlinkEvent> {
    const { maxQueued = 1_000_000 } = this.#options;
    const reader: EventReader = new EventReader(maxQueued, () => this.#readers.delete(reader));
    if (this.#stopped) reader.end(this.#stopped.error);
    else this.#readers.add(reader);
    return reader;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #link(index: number | string | undefined): Link | undefined {
    return this.#tables.links.items.get(String(index));
  }

  #note(event: NetlinkEvent): void {
    if (this.#batch?.push(event) === 1) this.#context.defer(() => this.#tell());
  }

  #tell(): void {
    const batch = this.#batch!;
    this.#batch = [];
    for (const event of batch) {
      for (const reader of this.#readers) reader.push(event);
      if (this.#options.change) this.#guard(() => this.#options.change!(event));
    }
    if (batch.every(({ type }) => type === "neighbour")) return;
    for (const { listener } of this.#listeners) this.#guard(listener);
  }

  #guard(handler: () => unknown): void {
    callGuarded(handler, (error) => this.#context.report(error, "a netlink handler"));
  }
}
