import type { CloseReason } from "./close_reason.ts";
import type { Connection } from "./connection.ts";
import { type Context, type ContextOptions, DRAIN_RULES, type DrainOptions } from "./context.ts";
import type { Driver } from "./driver.ts";
import { messageOf, UsageError } from "./errors.ts";
import { Logger } from "./log.ts";
import { type LatencySample, Metrics } from "./metrics.ts";
import { checkOptions } from "./options.ts";
import { Outbox } from "./outbox.ts";
import { LoopSite } from "./site.ts";
import { SulScheduler } from "./sul.ts";
import { Ticks } from "./ticks.ts";
import { Vhost, type VhostOptions } from "./vhost.ts";
import type { Span } from "./wsi.ts";

/** Work that keeps making more work gives way to I/O after this many rounds. */
const SETTLE_ROUNDS = 8;
/** Senders that always find room give way to I/O after this many waits in one turn. */
const WAITS_PER_TURN = 256;
const RESOLVED = Promise.resolve();

/** Something that is closed with its context, such as a listener. */
export interface Resource {
  /** Drains it, up to the deadline in `options`. */
  close(options?: DrainOptions): Promise<void>;
}

/** A context, with the calls that only drivers and Netrole's own packages make. */
export class Loop implements Context {
  /** The driver that does its I/O and keeps its time. */
  readonly io: Driver;
  readonly scheduler: SulScheduler;
  /** The coarse timeouts that its connections share. */
  readonly ticks: Ticks;
  readonly log: Logger;
  readonly metrics: Metrics = new Metrics();
  readonly vhost: Vhost;
  /** Where dialled connections belong. */
  readonly clientSite: LoopSite;
  /** What has to be closed when it closes. */
  readonly resources: Set<Resource> = new Set();
  /** The span that `reserve` lent last, if it was too large for the outbox. */
  oversize: Span | undefined;

  readonly #options: ContextOptions;
  readonly #vhosts: Vhost[] = [];
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;
  // One for each depth: flushing a stream writes to its parent, which must not disturb the flush.
  readonly #outboxes: Outbox[] = [new Outbox()];
  #listed: Connection[] = [];
  #tasks: (() => void)[] = [];
  #settleRequested = false;
  #waits = 0;

  readonly #open = this.metrics.counter("connections_open");
  readonly #opened = this.metrics.counter("connections_total");
  readonly #failed = this.metrics.counter("connections_failed_total");
  readonly #reads = this.metrics.counter("reads_total");
  readonly #writes = this.metrics.counter("writes_total");
  readonly #bytesRead = this.metrics.counter("read_bytes_total");
  readonly #bytesWritten = this.metrics.counter("written_bytes_total");
  readonly #handlerErrors = this.metrics.counter("handler_errors_total");

  /** A context on `driver`. */
  constructor(driver: Driver, options: ContextOptions = {}) {
    this.io = driver;
    this.#options = options;
    this.log = new Logger(options.logLevel, options.log);
    this.scheduler = new SulScheduler(driver, (error) => this.report(error, "a sul callback"));
    this.ticks = new Ticks(this.scheduler);
    this.vhost = this.createVhost();
    this.clientSite = new LoopSite(this, this.vhost);
    driver.start(this);
  }

  /** The loop behind a context that is still open. */
  static of(context: Context): Loop {
    if (!(context instanceof Loop)) {
      throw new UsageError("invalid_option", '"context" must come from createContext().');
    }
    context.signal.throwIfAborted();
    return context;
  }

  get driver(): string {
    return this.io.name;
  }

  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  now(): number {
    return this.io.now() / 1000;
  }

  date(): number {
    return this.io.date();
  }

  createVhost(options?: VhostOptions): Vhost {
    const vhost = new Vhost(this, options);
    this.#vhosts.push(vhost);
    return vhost;
  }

  defer(task: () => void): void {
    this.#tasks.push(task);
    this.requestSettle();
  }

  /** Resolves once this turn is over. */
  nextTurn(): Promise<void> {
    return new Promise((resolve) => this.defer(resolve));
  }

  /** Resolves at once, unless so many have asked in this turn that others are being kept waiting. */
  proceed(): Promise<void> {
    return ++this.#waits > WAITS_PER_TURN ? this.nextTurn() : RESOLVED;
  }

  report(error: unknown, source: string): void {
    this.#handlerErrors.value++;
    try {
      if (this.#options.onError) return this.#options.onError(error, source);
    } catch (second) {
      this.log.error(`onError threw: ${messageOf(second)}`, second);
    }
    this.log.error(`Uncaught in ${source}:`, error);
  }

  async close(options?: DrainOptions): Promise<void> {
    checkOptions("close", options ?? {}, DRAIN_RULES);
    // A second call drains too, so that it can bring the deadline forward.
    if (this.#closed && options) await this.#drain(options);
    await (this.#closed ??= this.#close(options));
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** The outbox of connections whose transport is `depth` layers above a socket. */
  outbox(depth: number): Outbox {
    while (depth >= this.#outboxes.length) this.#outboxes.push(new Outbox());
    return this.#outboxes[depth];
  }

  /** Has `wsi.attend()` called at the end of the turn. */
  list(wsi: Connection): void {
    this.#listed.push(wsi);
    this.requestSettle();
  }

  /** Asks the driver, once a turn, to settle at the turn's end. */
  requestSettle(): void {
    if (this.#settleRequested) return;
    this.#settleRequested = true;
    this.io.requestSettle();
  }

  /** From the driver: its timer fired. */
  runTimers(): void {
    this.scheduler.run();
    this.settle();
  }

  /** From the driver: the turn is over. Runs what was put off, and sends what was written. */
  settle(): void {
    this.#waits = 0;
    if (!this.#settleRequested) return;
    for (let round = 0; round < SETTLE_ROUNDS; round++) {
      this.#attend();
      for (let depth = this.#outboxes.length - 1; depth >= 0; depth--) {
        if (this.#outboxes[depth].dirty) this.#outboxes[depth].flush();
      }
      if (this.#listed.length === 0 && this.#tasks.length === 0) {
        this.#settleRequested = false;
        return;
      }
    }
    this.io.requestSettle();
  }

  /** The time, if anyone wants to know how long a read or write takes. */
  startSample(): number {
    return this.#options.onLatency ? this.io.now() : 0;
  }

  /** Counts a read from a socket. `began` is from `startSample`. */
  countRead(wsi: Connection, bytes: number, began: number): void {
    this.#reads.value++;
    this.#bytesRead.value += bytes;
    if (this.#options.onLatency) this.#sample(wsi, "read", bytes, began);
  }

  /** Counts a write to a socket. `began` is from `startSample`. */
  countWrite(wsi: Connection, bytes: number, began: number): void {
    this.#writes.value++;
    this.#bytesWritten.value += bytes;
    if (this.#options.onLatency) this.#sample(wsi, "write", bytes, began);
  }

  /** Counts a socket that opened. */
  countOpen(): void {
    this.#open.value++;
    this.#opened.value++;
  }

  /** Counts a socket that closed, and as failed if somebody was at fault. */
  countClose(reason: CloseReason): void {
    this.#open.value--;
    if (reason.fault !== "none") this.#failed.value++;
  }

  #sample(wsi: Connection, direction: LatencySample["direction"], bytes: number, at: number): void {
    const sample = { wsi, direction, bytes, duration: (this.io.now() - at) / 1000 };
    // Put off, because the hook may write, and this may be the middle of a flush.
    this.defer(() => this.#options.onLatency!(sample));
  }

  #attend(): void {
    if (this.#listed.length > 0) {
      const listed = this.#listed;
      this.#listed = [];
      for (const wsi of listed) wsi.attend();
    }
    if (this.#tasks.length > 0) {
      const tasks = this.#tasks;
      this.#tasks = [];
      for (const task of tasks) {
        try {
          task();
        } catch (error) {
          this.report(error, "a deferred task");
        }
      }
    }
  }

  async #drain(options?: DrainOptions): Promise<void> {
    const closing = Array.from(this.resources, (resource) => resource.close(options));
    await Promise.all([...closing, this.clientSite.drain(options)]);
  }

  async #close(options?: DrainOptions): Promise<void> {
    this.#closing.abort(new UsageError("invalid_state", "The context is closed."));
    await this.#drain(options);
    for (const vhost of this.#vhosts.reverse()) await vhost.destroy();
    this.scheduler.clear();
    this.io.stop();
  }
}
