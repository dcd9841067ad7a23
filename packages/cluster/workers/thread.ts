import { clearTimeout, setTimeout } from "node:timers";
import { setTimeout as delay } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { messageOf, onAbort } from "@netrole/core/internal";
import type { Ledger } from "@netrole/net/internal";
import { Calls } from "./calls.ts";
import { WorkerError } from "./errors.ts";
import type { Station } from "./exchange.ts";
import type { MainCalls, WorkerCalls } from "./protocol.ts";

/** Milliseconds given to a thread that has been told to stop, before its descriptors are closed. */
const WIND_DOWN = 50;

/** `node:worker_threads` takes no remote URL, which this one is when it comes from a registry. */
function entryUrl(): URL {
  const url = new URL(import.meta.resolve("./worker_entry.ts"));
  if (url.protocol === "file:") return url;
  return new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(url)}`)}`);
}

/** One worker's life, as the main thread sees it. */
export class Thread {
  readonly calls: Calls<WorkerCalls>;
  /** Resolves once it has imported the module. */
  readonly loaded: Promise<void>;
  /** Resolves with why, once it has ended. */
  readonly ended: Promise<string>;
  /** Resolves once the thread has exited and its descriptors are closed, unless it was reused. */
  readonly gone: Promise<void>;
  alive = true;
  /** Whether its module has started. */
  ready = false;
  /** It is set while the others know of this one. */
  station: Station | undefined;
  ledger: Ledger | undefined;
  /** Its counters when it last gave them. */
  counters: Record<string, number> = {};
  /** Whether it has died and left its thread, which waits for `stop` or for a successor. */
  fallen = false;
  readonly #worker: Worker;
  readonly #ended = Promise.withResolvers<string>();
  #cause: string | undefined;
  #exited = false;
  #terminated = false;

  /** Given a `predecessor` that has fallen, it takes over that one's thread. */
  constructor(module: string, serve: (thread: Thread) => MainCalls, predecessor?: Thread) {
    const worker = this.#worker = predecessor ? predecessor.#vacate() : new Worker(entryUrl());
    this.calls = new Calls(worker, serve(this));
    this.ended = this.#ended.promise;
    worker.on("error", (error) => this.#cause ??= messageOf(error));
    this.gone = new Promise((resolve) =>
      worker.once("exit", (code) => {
        this.#exited = true;
        this.fallen = false;
        this.#end(this.#cause ?? `It exited with code ${code}.`);
        resolve(this.#reap());
      })
    );
    this.loaded = this.calls.call("load", module);
    this.loaded.catch(() => {});
  }

  fall(cause: string): void {
    this.fallen = true;
    this.#end(cause);
  }

  /** Ends it without asking. */
  terminate(cause: string): void {
    this.#cause ??= cause;
    this.#terminated = true;
    this.#worker.terminate();
  }

  setRef(ref: boolean): void {
    if (!this.#exited) this.#worker[ref ? "ref" : "unref"]();
  }

  /** Asks it to end, with `grace` milliseconds from when `cut` aborts before it is made to. */
  async stop(cut: AbortSignal, grace: number): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    this.calls.tell("close");
    const forget = onAbort(cut, () => {
      this.calls.tell("cut");
      timer = setTimeout(() => this.#exited || this.terminate("It did not end in time."), grace);
    });
    await this.gone;
    forget();
    clearTimeout(timer);
  }

  #end(cause: string): void {
    this.alive = this.ready = false;
    this.calls.end(new WorkerError("worker_gone", cause));
    this.#ended.resolve(cause);
  }

  #vacate(): Worker {
    this.fallen = false;
    for (const event of ["message", "error", "exit"]) this.#worker.removeAllListeners(event);
    return this.#worker;
  }

  async #reap(): Promise<void> {
    const { ledger } = this;
    if (!ledger) return;
    ledger.sever();
    // Deno reports a terminated worker as ended while its code may run on, and use those numbers.
    if (this.#terminated) return;
    await delay(WIND_DOWN);
    ledger.closeSockets();
    await delay(WIND_DOWN);
    ledger.closeRest();
  }
}
