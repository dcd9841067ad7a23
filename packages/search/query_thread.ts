import { Worker } from "node:worker_threads";
import { messageOf, onAbort } from "@netrole/core/internal";
import { SearchError } from "./errors.ts";
import type { Answer, Question } from "./worker.ts";

interface Job extends PromiseWithResolvers<unknown> {
  readonly question: Question;
}

// A Worker cannot start from the https: URL that a package may have, but it can import one.
const ENTRY = `import { work } from ${JSON.stringify(import.meta.resolve("./worker.ts"))}; work();`;

/** A Worker that answers one question at a time. While idle it keeps no process alive. */
export class QueryThread {
  readonly #maxQueued: number;
  readonly #waiting = new Set<Job>();
  #running: Job | undefined;
  #worker: Worker | undefined;
  #closed = false;

  constructor(maxQueued: number) {
    this.#maxQueued = maxQueued;
  }

  /** A question that is given up leaves the queue. SQLite cannot be stopped once it has begun. */
  async ask(question: Question, signal: AbortSignal): Promise<unknown> {
    signal.throwIfAborted();
    if (this.#closed) throw closed();
    if (this.#running && this.#waiting.size >= this.#maxQueued) {
      throw new SearchError("queue_full", "Too many searches are waiting. Try again.");
    }
    const job = { question, ...Promise.withResolvers<unknown>() };
    this.#waiting.add(job);
    const forget = onAbort(signal, () => {
      this.#waiting.delete(job);
      job.reject(signal.reason);
    });
    try {
      if (!this.#running) this.#next();
      return await job.promise;
    } finally {
      forget();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const job of [this.#running, ...this.#waiting]) job?.reject(closed());
    this.#waiting.clear();
    const worker = this.#worker;
    this.#worker = undefined;
    await worker?.terminate();
  }

  #next(): void {
    [this.#running] = this.#waiting;
    if (!this.#running) return this.#worker?.unref();
    this.#waiting.delete(this.#running);
    this.#worker ??= this.#start();
    this.#worker.ref();
    this.#worker.postMessage(this.#running.question);
  }

  #start(): Worker {
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(ENTRY)}`));
    const settle = (answer: Answer): void => {
      if ("value" in answer) this.#running?.resolve(answer.value);
      else this.#running?.reject(new SearchError(answer.code, answer.message));
      this.#next();
    };
    const lost = (cause: unknown): void => {
      if (this.#worker !== worker) return;
      this.#worker = undefined;
      settle({ code: "storage", message: `The search thread ended: ${messageOf(cause)}` });
    };
    return worker.on("message", settle).on("error", lost).on("exit", lost);
  }
}

function closed(): SearchError {
  return new SearchError("closed", "The search has been closed.");
}
