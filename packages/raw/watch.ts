import { type Context, Sul } from "@netrole/core";
import { checkOptions, is, isThenable, Loop, onAbort, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { isPriority, Priorities, type PriorityOptions } from "./priorities.ts";

/** Options for a signal, a timer or a wake-up pipe. */
export interface WatchOptions extends PriorityOptions {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Closes the watch when it aborts. */
  signal?: AbortSignal;
}

const RULES: Rules<WatchOptions> = {
  context: is.object,
  signal: is.object,
  priority: isPriority,
};

/** A handler that runs each time that something happens. Disposing it closes it. */
export interface Watch extends AsyncDisposable {
  /** Stops it. The handler is not called again. */
  close(): void;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

/** Microseconds: further off than any process lives. */
const NEVER = 2 ** 52;

/**
 * Runs a handler for events. Calls never overlap: events that come while one waits or is under way
 * make for one more call, so nothing queues up. A handler that throws is reported, and runs again.
 */
export class EventWatch implements Watch {
  readonly loop: Loop;
  readonly #handler: () => unknown;
  readonly #source: string;
  readonly #priority: number;
  readonly #keepAlive: Sul;
  readonly #cleanups: (() => void)[] = [];
  #state: "idle" | "due" | "running" | "again" = "idle";
  closed = false;

  /** `caller` is the function that the user called. */
  constructor(caller: string, handler: () => unknown, options: WatchOptions) {
    checkOptions(caller, options, RULES);
    checkOptions(caller, { handler: handler ?? null }, { handler: is.function });
    this.loop = Loop.of(options.context ?? defaultContext());
    this.#handler = handler;
    this.#source = `the handler of ${caller}`;
    this.#priority = options.priority ?? 0;
    this.#keepAlive = new Sul(this.loop.scheduler, () => {});
  }

  /** Opens it, once its events have been arranged. `stop` undoes that. */
  start(stop: () => void, signal: AbortSignal | undefined): this {
    const priorities = Priorities.of(this.loop);
    priorities.count(this.#priority, 1);
    this.ref();
    this.#cleanups.push(stop, () => priorities.count(this.#priority, -1));
    for (const ender of [this.loop.signal, signal]) {
      this.#cleanups.push(onAbort(ender, () => this.close()));
    }
    return this;
  }

  readonly fire = (): void => {
    if (this.#state === "running") this.#state = "again";
    if (this.#state !== "idle") return;
    this.#state = "due";
    Priorities.of(this.loop).run(this.#priority, () => this.#run());
  };

  close(): void {
    this.closed = true;
    this.unref();
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  }

  ref(): void {
    if (!this.closed) this.#keepAlive.schedule(NEVER);
  }

  unref(): void {
    this.#keepAlive.cancel();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }

  #run(): void {
    if (this.closed) return;
    this.#state = "running";
    const report = (error: unknown): void => this.loop.report(error, this.#source);
    try {
      const result = this.#handler();
      if (isThenable(result)) return void result.then(undefined, report).then(() => this.#ran());
    } catch (error) {
      report(error);
    }
    this.#ran();
  }

  #ran(): void {
    const again = this.#state === "again";
    this.#state = "idle";
    if (again) this.fire();
  }
}
