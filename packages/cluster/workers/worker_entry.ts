/** Where a worker starts. */

import { setTimeout as delay } from "node:timers/promises";
import { parentPort } from "node:worker_threads";
import { type Address, UsageError } from "@netrole/core";
import { type Adopt, type Binding, type BindOptions, Loop } from "@netrole/core/internal";
import { createContext, type Listener } from "@netrole/net";
import { closeDescriptor, Ledger, threadHooks } from "@netrole/net/internal";
import { joinBackplane } from "../join.ts";
import { Calls, packError } from "./calls.ts";
import { endThread, interceptDeaths } from "./deaths.ts";
import { Exchange, type Line } from "./exchange.ts";
import type { Assignment, MainCalls, WorkerCalls } from "./protocol.ts";
import type { WorkerInfo, WorkerMain, WorkerServer } from "./server_module.ts";

/** Milliseconds that a worker which has died waits for its own things to close. */
const FALL_TIME = 1000;

class ThisWorker implements WorkerCalls {
  readonly #main = new Calls<MainCalls>(parentPort!, this);
  #cut = new AbortController();
  #run!: WorkerMain;
  #info!: WorkerInfo;
  #loop!: Loop;
  #exchange!: Exchange;
  #server: WorkerServer | undefined;
  #closing = false;
  #persistent = false;
  /** Whether it has died since it was last prepared. */
  #fallen = false;

  async load(module: string): Promise<void> {
    threadHooks.listen = () => {
      throw new UsageError("invalid_state", "A worker must listen from its default export.");
    };
    this.#run ??= (await import(module)).default;
    if (typeof this.#run === "function") return;
    const message = `${module} must export by default the function that starts its server.`;
    throw new UsageError("invalid_argument", message);
  }

  persist(): void {
    if (!this.#persistent) interceptDeaths((cause) => this.fall(cause));
    this.#persistent = true;
  }

  async fall(cause: string): Promise<void> {
    if (this.#closing) return endThread();
    if (this.#fallen) return;
    this.#fallen = true;
    this.#cut.abort();
    await Promise.race([this.#drain(), delay(FALL_TIME)]);
    // Whether or not the module's `close` has returned.
    await Promise.race([this.#loop?.close({ timeout: 0 }), delay(FALL_TIME)]);
    this.#main.tell("fell", cause);
  }

  ping(): void {}

  async prepare(assignment: Assignment): Promise<void> {
    const { index, count, group, data, driver, logLevel, ledger, station } = assignment;
    const main = this.#main;
    this.#cut = new AbortController();
    this.#server = undefined;
    this.#fallen = false;
    Ledger.current = ledger && new Ledger(ledger);
    const context = this.#loop = threadHooks.context = Loop.of(createContext({
      driver,
      logLevel,
      log: (level, message, error) =>
        main.tell("log", level, message, error === undefined ? undefined : packError(error)),
      onError: (error, source) => main.tell("report", packError(error), source),
    }));
    threadHooks.listen = (...args) => this.#listen(...args);
    await joinBackplane({
      attach: (member) => this.#exchange = new Exchange(member, station, assignment.maxQueuedBytes),
    }, { context });
    const metrics = (): Promise<Record<string, number>> => main.call("metrics");
    const ask = (question: unknown): Promise<unknown> => main.call("answer", question);
    this.#info = { index, count, group, data, context, metrics, ask };
  }

  async start(): Promise<void> {
    this.#server = await this.#run(this.#info) ?? undefined;
  }

  connect(line: Line): void {
    this.#exchange.connect(line);
  }

  disconnect(index: number): void {
    this.#exchange.disconnect(index);
  }

  metrics(): Record<string, number> {
    return this.#loop.metrics.snapshot();
  }

  answer(question: unknown): unknown {
    return this.#server?.answer?.(question);
  }

  retire(): void {
    Promise.allSettled(this.#listeners().map((it) => it.retire())).then(() => this.close());
  }

  async close(): Promise<void> {
    if (this.#closing) return;
    this.#closing = true;
    if (!this.#fallen) await this.#drain();
    endThread();
  }

  cut(): void {
    this.#cut.abort();
  }

  async #drain(): Promise<void> {
    const loop = this.#loop;
    // The main thread keeps the deadline.
    const drain = { timeout: Infinity, signal: this.#cut.signal };
    try {
      await Promise.all(this.#listeners().map((listener) => listener.close(drain)));
      await this.#server?.close?.(drain);
    } catch (error) {
      loop.report(error, "a server module's close");
    }
    await loop?.close(drain);
  }

  #listeners(): Listener[] {
    return [...this.#loop?.resources ?? []].filter((it): it is Listener => "retire" in it);
  }

  async #listen(
    loop: Loop,
    where: Address | number,
    options: BindOptions,
    adopt: Adopt,
  ): Promise<Binding> {
    if (loop !== this.#loop) {
      const message = 'A worker listens on its own context. Leave "context" out.';
      throw new UsageError("invalid_option", message);
    }
    const { id, address, fd, reusePort } = await this.#main.call("share", where, options);
    // The share of one that has died keeps the socket open for its replacement.
    const release = (): void => {
      if (loop === this.#loop && !this.#fallen) this.#main.tell("release", id);
    };
    try {
      const binding = fd === undefined
        ? await loop.io.listen(address, { ...options, reusePort }, adopt)
        : await loop.io.inherit!(fd, options.backlog, adopt);
      return {
        address,
        setRef: (ref) => binding.setRef(ref),
        close: () => (binding.close(), release()),
      };
    } catch (error) {
      if (fd !== undefined) closeDescriptor(fd);
      release();
      throw error;
    }
  }
}

new ThisWorker();
