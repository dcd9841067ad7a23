/**
 * A network and a clock in memory, for tests. Servers and clients run on it unchanged, input can
 * be split at any byte, and an hour passes in no time.
 *
 * ```ts
 * import { Sul } from "@netrole/core";
 * import { MemoryNetwork } from "@netrole/core/memory";
 *
 * const network = new MemoryNetwork();
 * new Sul(network.context.scheduler, () => console.log("an hour later")).schedule(3600e6);
 * await network.advance(3_600_000);
 * ```
 *
 * @module
 */

import { setImmediate } from "node:timers";
import { type Address, formatAddress } from "./address.ts";
import type { Capabilities } from "./capabilities.ts";
import { RESET } from "./close_reason.ts";
import type { Connection } from "./connection.ts";
import { type Context, CONTEXT_RULES, type ContextOptions } from "./context.ts";
import type { Adopt, Binding, BindOptions, ConnectOptions, Driver } from "./driver.ts";
import { refuseMarks } from "./driver.ts";
import { UsageError } from "./errors.ts";
import { Loop } from "./loop.ts";
import { MemoryDatagrams } from "./memory_datagrams.ts";
import { type Network, PipeEnd } from "./memory_pipe.ts";
import { checkOptions, is, type Rules } from "./options.ts";

/** Options for {@linkcode MemoryNetwork}, beside those of its context. */
export interface MemoryOptions extends ContextOptions {
  /** The most bytes in one read, or a function that gives that for each read. @default 65536 */
  chunkSize?: number | (() => number);
  /** The most bytes in flight each way, like a socket's buffers. @default 65536 */
  capacity?: number;
  /** The addresses of host names. `localhost` is always known. */
  hosts?: Readonly<Record<string, readonly string[]>>;
  /** Where the wall clock starts, in milliseconds since 1970. @default the start of 2030 */
  date?: number;
}

const RULES: Rules<MemoryOptions> = {
  ...CONTEXT_RULES,
  chunkSize: is.either(is.between(1, 2 ** 31), is.function),
  capacity: is.between(1, 2 ** 31),
  hosts: is.object,
  date: is.count,
};

/** A context on the in-memory driver, with the controls of its network and its clock. */
export class MemoryNetwork implements AsyncDisposable {
  /** Pass this as `context` to whatever should listen or dial here. */
  readonly context: Context;
  readonly #driver: MemoryDriver;

  /** Makes an empty network. Bytes move by themselves; time moves only by `advance`. */
  constructor(options: MemoryOptions = {}) {
    checkOptions("MemoryNetwork", options, RULES);
    this.#driver = new MemoryDriver(options);
    this.context = new Loop(this.#driver, options);
  }

  /** While true, no bytes move and nobody is told, as when a cable is pulled. */
  get partitioned(): boolean {
    return this.#driver.partitioned;
  }

  set partitioned(partitioned: boolean) {
    this.#driver.partitioned = partitioned;
    this.#driver.requestSettle();
  }

  /** Delivers all that can be delivered now, without running promises. */
  flush(): void {
    this.#driver.pump();
  }

  /** Resolves once neither the network nor a promise has anything left to do. */
  async idle(): Promise<void> {
    do await new Promise((resolve) => setImmediate(resolve)); while (this.#driver.busy);
  }

  /** Moves the clock on by `duration` milliseconds, letting each timer's effects play out. */
  async advance(duration: number): Promise<void> {
    if (!Number.isFinite(duration) || duration < 0) {
      const message = `advance: expected a finite number of milliseconds, not ${duration}.`;
      throw new UsageError("invalid_argument", message);
    }
    const until = this.#driver.now() + duration * 1000;
    do await this.idle(); while (this.#driver.runTimer(until));
  }

  /** Resets every connection, losing what is in flight. */
  cut(): void {
    for (const end of this.#driver.ends) end.wsi.abort(RESET);
  }

  /** Cuts what is still open, and closes the context. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.context.close({ signal: AbortSignal.abort() });
  }
}

class MemoryDriver implements Driver, Network {
  readonly name = "memory";
  readonly capacity: number;
  readonly chunkSize: () => number;
  readonly ends = new Set<PipeEnd>();
  readonly capabilities: Partial<Capabilities> = {
    datagrams: (options) => this.#datagrams.bind(options),
  };
  partitioned = false;
  /** Whether a pump is due. */
  busy = false;
  readonly #hosts: ReadonlyMap<string, readonly string[]>;
  readonly #epoch: number;
  readonly #listeners = new Map<string, Adopt>();
  readonly #awake = new Set<PipeEnd>();
  readonly #datagrams = new MemoryDatagrams(this);
  #loop!: Loop;
  #now = 0;
  #timer = Infinity;
  #nextPort = 49152;
  #unsettled = false;

  constructor(options: MemoryOptions) {
    const { chunkSize = 65_536 } = options;
    this.capacity = options.capacity ?? 65_536;
    this.chunkSize = typeof chunkSize === "number" ? () => chunkSize : chunkSize;
    this.#hosts = new Map(Object.entries({ localhost: ["127.0.0.1"], ...options.hosts }));
    this.#epoch = options.date ?? Date.UTC(2030, 0);
  }

  start(loop: Loop): void {
    this.#loop = loop;
  }

  stop(): void {}

  now(): number {
    return this.#now;
  }

  date(): number {
    return this.#epoch + Math.floor(this.#now / 1000);
  }

  setTimer(due: number): void {
    this.#timer = due;
  }

  /** Fires the timer if it is due by `until`; otherwise moves the clock there and returns false. */
  runTimer(until: number): boolean {
    const due = this.#timer <= until;
    this.#now = Math.max(this.#now, due ? this.#timer : until);
    if (!due) return false;
    this.#timer = Infinity;
    this.#loop.runTimers();
    return true;
  }

  requestSettle(): void {
    this.#unsettled = true;
    if (this.busy) return;
    this.busy = true;
    setImmediate(() => {
      this.pump();
      this.busy = false;
    });
  }

  defer(task: () => void): void {
    this.#loop.defer(task);
  }

  wake(end: PipeEnd): void {
    this.#awake.add(end);
    this.requestSettle();
  }

  pump(): void {
    while (this.#unsettled) {
      this.#unsettled = false;
      for (const end of this.partitioned ? [] : [...this.#awake]) {
        this.#awake.delete(end);
        end.step();
      }
      this.#loop.settle();
    }
  }

  resolve(name: string): Promise<string[]> {
    const found = this.#hosts.get(name);
    return found ? Promise.resolve([...found]) : Promise.reject(new Error("no such host"));
  }

  listen(wanted: Address, _options: BindOptions, adopt: Adopt): Promise<Binding> {
    const address = wanted.transport === "tcp" && wanted.port === 0
      ? { ...wanted, port: this.#nextPort++ }
      : wanted;
    const key = formatAddress(address);
    if (this.#listeners.has(key)) {
      return Promise.reject(Object.assign(new Error(`${key} is in use`), { code: "EADDRINUSE" }));
    }
    this.#listeners.set(key, adopt);
    return Promise.resolve({ address, setRef() {}, close: () => this.#listeners.delete(key) });
  }

  connect(address: Address, options: ConnectOptions, adopt: Adopt): Connection {
    refuseMarks(this.name, options);
    const local: Address = address.transport === "tcp"
      ? { ...address, hostname: options.localAddress ?? address.hostname, port: this.#nextPort++ }
      : { transport: "unix", path: "" };
    const near = new PipeEnd(this, local);
    const far = new PipeEnd(this, address);
    [near.peer, far.peer] = [far, near];
    near.wsi = adopt(near, undefined);
    this.ends.add(near);
    if (!this.partitioned) this.#loop.defer(() => this.#accept(address, near, far));
    return near.wsi;
  }

  #accept(address: Address, near: PipeEnd, far: PipeEnd): void {
    if (near.wsi.state === "closed") return;
    const hostnames = address.transport === "tcp" ? [address.hostname, "0.0.0.0", "::"] : [""];
    const adopt = hostnames
      .map((hostname) => this.#listeners.get(formatAddress({ ...address, hostname } as Address)))
      .find(Boolean);
    if (!adopt) {
      return near.wsi.abort({ code: "refused", fault: "peer", message: "Nothing listens there." });
    }
    this.ends.add(far);
    far.wsi = adopt(far, undefined);
    far.wsi.establish();
    near.wsi.establish();
  }
}
