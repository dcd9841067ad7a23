import { randomUUID } from "node:crypto";
import { type Address, type DrainOptions, Sul, UsageError } from "@netrole/core";
import {
  abortable,
  checkOptions,
  DRAIN_RULES,
  type Loop,
  messageOf,
  onAbort,
  sleep,
} from "@netrole/core/internal";
import type { DriverName } from "@netrole/net";
import { Ledger, threadHooks } from "@netrole/net/internal";
import { unpackError } from "./calls.ts";
import { WorkerError } from "./errors.ts";
import { allocateStation } from "./exchange.ts";
import type { WorkersOptions } from "./options.ts";
import type { MainCalls } from "./protocol.ts";
import { Ring, ringSize } from "./ring.ts";
import { SharedSockets } from "./shared_sockets.ts";
import { Thread } from "./thread.ts";
import { Totals } from "./totals.ts";
import { watch } from "./watchdog.ts";
import type { Workers } from "./workers.ts";

/** Milliseconds that a worker has to answer, or to end once its connections are cut. */
const PATIENCE = 1000;
/** Milliseconds before a replacement: none after a steady life, then doubling between these. */
const STEADY = 5000, MIN_BACKOFF = 100, MAX_BACKOFF = 10_000;
/** How many failed starts in a row end the pool, if no worker is left. */
const LAST_ATTEMPT = 5;

/** The workers that {@linkcode startWorkers} makes. */
export class Pool implements Workers {
  readonly count: number;
  readonly #loop: Loop;
  readonly #module: string;
  readonly #options: WorkersOptions;
  readonly #group = randomUUID();
  readonly #sockets: SharedSockets;
  readonly #totals = new Totals();
  readonly #loads: Int32Array;
  /** By index: the worker that serves or is starting, or else the last that did. */
  readonly #slots: Thread[] = [];
  /** All that have not yet gone. */
  readonly #threads = new Set<Thread>();
  /** The dead, whose shares keep the sockets open until they are replaced. */
  readonly #dead = new Set<Thread>();
  readonly #ending = new AbortController();
  readonly #cut = new AbortController();
  readonly #finished = Promise.withResolvers<void>();
  #closed: Promise<void> | undefined;
  #ref = true;
  #persistent = false;

  constructor(loop: Loop, module: string, count: number, options: WorkersOptions) {
    this.count = count;
    this.#loop = loop;
    this.#module = module;
    this.#options = options;
    this.#sockets = new SharedSockets(loop, count > 1);
    this.#loads = new Int32Array(new SharedArrayBuffer(4 * count));
    loop.resources.add(this);
    threadHooks.dropped.add(this.#persist);
  }

  /** Starts them all. If it rejects, `close` is still owed. */
  async open(): Promise<void> {
    const threads = Array.from({ length: this.count }, () => this.#spawn());
    await Promise.all(threads.map((thread, index) => this.#assign(thread, index)));
    threads.forEach((_, index) => this.#keepFilled(index));
  }

  get addresses(): readonly Address[] {
    return [...this.#sockets.addresses];
  }

  get port(): number {
    return this.addresses.find((it) => it.transport === "tcp")?.port ?? 0;
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  async metrics(): Promise<Record<string, number>> {
    await this.#askAll(async (thread) => thread.counters = await thread.calls.call("metrics"));
    return this.#totals.sum(this.#slots.filter(({ ready }) => ready));
  }

  ask(question: unknown): Promise<unknown[]> {
    return this.#askAll(({ calls }) => calls.call("answer", question));
  }

  async retire(): Promise<void> {
    await this.#stopReplacing();
    const serving = this.#slots.filter(({ ready }) => ready);
    for (const thread of this.#threads) {
      if (!thread.ready) thread.stop(AbortSignal.abort(), PATIENCE);
    }
    Promise.all(serving.map(({ ended }) => ended)).then(() => this.close());
    await this.#askAll(({ calls }) => calls.call("retire"));
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    // A second call may bring the deadline forward.
    const cut = (): void => this.#cut.abort();
    const deadline = new Sul(this.#loop.scheduler, cut);
    deadline.schedule((options.timeout ?? 10_000) * 1000);
    const forget = onAbort(options.signal, cut);
    await (this.#closed ??= this.#close());
    deadline.cancel();
    forget();
  }

  ref(): void {
    this.#setRef(true);
  }

  unref(): void {
    this.#setRef(false);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #setRef(ref: boolean): void {
    this.#ref = ref;
    for (const thread of this.#threads) thread.setRef(ref);
  }

  async #close(failure?: Error): Promise<void> {
    this.#setRef(true);
    await this.#stopReplacing();
    await Promise.all(Array.from(this.#threads, (it) => it.stop(this.#cut.signal, PATIENCE)));
    await this.#stopReplacing();
    this.#loop.resources.delete(this);
    threadHooks.dropped.delete(this.#persist);
    if (failure) this.#finished.reject(failure);
    else this.#finished.resolve();
  }

  async #stopReplacing(): Promise<void> {
    this.#ending.abort(new UsageError("invalid_state", "The workers are closed."));
    await Promise.all(Array.from(this.#dead, (thread) => this.#forget(thread)));
  }

  #forget(thread: Thread): Promise<void> {
    this.#dead.delete(thread);
    return this.#sockets.release(thread);
  }

  /** The answers that come in time. A worker that is stuck or dies gives none. */
  async #askAll(ask: (thread: Thread) => Promise<unknown>): Promise<unknown[]> {
    const asked = this.#slots.filter(({ ready }) => ready).map((thread) =>
      ask(thread).then((it) => [it], (error) => thread.alive ? Promise.reject(error) : [])
    );
    return (await this.#inTime(asked)).flat();
  }

  /** The results of `tasks`, with an empty list for each that is late. */
  #inTime<Result>(tasks: readonly Promise<Result>[]): Promise<(Result | [])[]> {
    const late = Promise.withResolvers<[]>();
    const deadline = new Sul(this.#loop.scheduler, () => late.resolve([]));
    deadline.schedule(PATIENCE * 1000);
    const raced = tasks.map((task) => Promise.race([task, late.promise]));
    return Promise.all(raced).finally(() => deadline.cancel());
  }

  /** Without privileges a new thread may be unable to read its code, so the old ones are kept. */
  readonly #persist = (): void => {
    this.#persistent = true;
    for (const { calls } of this.#threads) calls.tell("persist");
  };

  #spawn(predecessor?: Thread): Thread {
    const thread = new Thread(this.#module, (thread) => this.#callsOf(thread), predecessor);
    if (predecessor) this.#threads.delete(predecessor);
    if (this.#persistent) thread.calls.tell("persist");
    if (!this.#ref) thread.setRef(false);
    this.#threads.add(thread);
    thread.gone.then(() => this.#threads.delete(thread));
    return thread;
  }

  #callsOf(thread: Thread): MainCalls {
    const loop = this.#loop;
    return {
      share: (where, options) => this.#sockets.share(thread, where, options),
      release: (id) => this.#sockets.release(thread, id),
      fell: (cause) => thread.fall(cause),
      log: (level, message, error) => loop.log[level](message, error && unpackError(error)),
      report: (error, source) => loop.report(unpackError(error), source),
      metrics: () => this.metrics(),
      answer: (question) => {
        if (this.#options.answer) return this.#options.answer(question);
        throw new UsageError("invalid_state", 'startWorkers was given no "answer".');
      },
    };
  }

  /** Makes `thread` the worker at `index`: joins it to the others, and starts its module. */
  async #assign(thread: Thread, index: number): Promise<void> {
    const { count } = this;
    const { signal } = this.#ending;
    const { data, maxQueuedBytes = 32 << 20, stallTimeout = 30_000 } = this.#options;
    const driver = this.#loop.driver as DriverName;
    this.#slots[index] = thread;
    thread.ended.then(() => this.#bury(thread, index));
    await abortable(thread.loaded, signal);
    watch(thread, this.#loop.scheduler, stallTimeout);
    const station = allocateStation();
    if (driver === "linux") thread.ledger = new Ledger(Ledger.allocate(this.#loads, index));
    const shared = { group: this.#group, station, ledger: thread.ledger?.memory, maxQueuedBytes };
    const logLevel = this.#loop.log.level;
    await thread.calls.call("prepare", { ...shared, index, count, data, driver, logLevel });
    const connecting = this.#slots.flatMap(({ station: theirs, calls }, other) => {
      if (!theirs) return [];
      const [there, back] = [0, 1].map(() => Ring.allocate(ringSize(count)));
      thread.calls.tell("connect", { ...theirs, index: other, outgoing: there, incoming: back });
      const line = { ...station, index, outgoing: back, incoming: there };
      return calls.call("connect", line).catch(() => {});
    });
    thread.station = station;
    // Its first subscriber must not miss what the others publish, but one of those may be stuck.
    await this.#inTime(connecting);
    await abortable(thread.calls.call("start"), signal);
    thread.ready = thread.alive;
  }

  #bury(thread: Thread, index: number): void {
    thread.station = undefined;
    this.#loads[index] = 0;
    this.#totals.bury(thread);
    for (const { station, calls } of this.#slots) {
      if (station) calls.tell("disconnect", index);
    }
    if (this.#ending.signal.aborted) this.#forget(thread);
    else this.#dead.add(thread);
  }

  /** Replaces the worker at `index` whenever it ends. */
  async #keepFilled(index: number): Promise<void> {
    const loop = this.#loop;
    const { signal } = this.#ending;
    for (let backoff = 0;;) {
      const began = loop.now();
      const dead = this.#slots[index];
      const cause = await dead.ended;
      if (signal.aborted) return;
      loop.log.error(`Worker ${index} died, and is being replaced: ${cause}`);
      if (loop.now() - began >= STEADY) backoff = 0;
      for (let attempt = 1, last = dead;; attempt++) {
        await sleep(loop, backoff, signal, this.#ref).catch(() => {});
        if (signal.aborted) return;
        backoff = Math.min(Math.max(2 * backoff, MIN_BACKOFF), MAX_BACKOFF);
        let problem = await this.#replace(index, last, false);
        if (problem !== undefined && last.fallen && !signal.aborted) {
          loop.log.warn(`Worker ${index} restarts in its old thread. A new one fails: ${problem}`);
          problem = await this.#replace(index, last, true);
          last = this.#slots[index];
        }
        if (signal.aborted) return;
        if (problem === undefined) break;
        loop.log.error(`Worker ${index} cannot be replaced for now: ${problem}`);
        loop.defer(() => this.#options.onVacancy?.(index));
        if (attempt < LAST_ATTEMPT || this.#slots.some(({ alive }) => alive)) continue;
        this.#cut.abort();
        this.#closed ??= this.#close(
          new WorkerError("no_workers", `No worker is left: ${problem}`),
        );
        return;
      }
      this.#totals.countReplacement();
      await this.#forget(dead);
    }
  }

  /** One attempt, in a new thread or that of `last`. It gives the reason if that fails. */
  async #replace(index: number, last: Thread, reuse: boolean): Promise<string | undefined> {
    let thread: Thread | undefined;
    try {
      thread = this.#spawn(reuse ? last : undefined);
      await this.#assign(thread, index);
      if (last.fallen) last.stop(AbortSignal.abort(), PATIENCE);
    } catch (error) {
      if (this.#ending.signal.aborted) return;
      if (reuse) thread?.calls.tell("fall", messageOf(error));
      await (reuse ? thread?.ended : thread?.stop(AbortSignal.abort(), PATIENCE));
      if (thread) await this.#forget(thread);
      return messageOf(error);
    }
  }
}
