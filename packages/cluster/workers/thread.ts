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
  /** Resolves once its descriptors are closed too. */
  readonly gone: Promise<void>;
  alive = true;
  /** Whether its module has started. */
  ready = false;
  /** It is set while the others know of this one. */
  station: Station | undefined;
  ledger: Ledger | undefined;
  /** Its counters when it last gave them. */
  counters: Record<string, number> = {};
  readonly #worker = new Worker(entryUrl());
  #terminated = false;

  constructor(module: string, data: unknown, serve: (thread: Thread) => MainCalls) {
    this.calls = new Calls(this.#worker, serve(this));
    let cause: string | undefined;
    this.#worker.on("error", (error) => cause = messageOf(error));
    this.ended = new Promise((resolve) =>
      this.#worker.once("exit", (code) => {
        this.alive = this.ready = false;
        cause ??= `It exited with code ${code}.`;
        this.calls.end(new WorkerError("worker_gone", cause));
        resolve(cause);
      })
    );
    this.gone = this.ended.then(() => this.#reap());
    this.loaded = this.calls.call("load", module, data);
    this.loaded.catch(() => {});
  }

  setRef(ref: boolean): void {
    if (this.alive) this.#worker[ref ? "ref" : "unref"]();
  }

  /** Asks it to end, with `grace` milliseconds from when `cut` aborts before it is made to. */
  async stop(cut: AbortSignal, grace: number): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    this.calls.tell("close");
    const forget = onAbort(cut, () => {
      this.calls.tell("cut");
      timer = setTimeout(() => {
        this.#terminated = true;
        this.#worker.terminate();
      }, grace);
    });
    await this.ended;
    forget();
    clearTimeout(timer);
    await this.gone;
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
