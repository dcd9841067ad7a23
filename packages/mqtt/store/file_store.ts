import { resolve } from "node:path";
import { Worker } from "node:worker_threads";
import { NetroleError } from "@netrole/core";
import type { Store } from "../broker/journal.ts";
import { type Command, type Failure, type Reply, type Row, WORKER_URL } from "./worker.ts";

/**
 * A store file could not be used.
 *
 * - `locked`: another broker has it open.
 * - `wrong_format`: it is not a store, or one of another format.
 * - `storage`: it could not be read or written.
 */
export class StoreError extends NetroleError<"locked" | "wrong_format" | "storage"> {}

/**
 * Opens a store file, or makes it. SQLite runs in a Worker, so the broker never waits for the disk.
 * It needs permission to read and write the file and its `-wal` beside it.
 */
export async function openStore(path: string): Promise<Store> {
  const store = new FileStore(resolve(path));
  await store.open();
  return store;
}

class FileStore implements Store {
  readonly #path: string;
  readonly #worker: Worker;
  #reply: PromiseWithResolvers<Reply> | undefined;
  #rows: Row[] = [];
  #gone: Error | undefined;

  constructor(path: string) {
    this.#path = path;
    // A Worker cannot start from the https: URL that a package may have, but it can import one.
    const source = `import { work } from ${JSON.stringify(WORKER_URL)}; await work();`;
    this.#worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
    this.#worker.on("message", (reply: Reply) => this.#reply?.resolve(reply));
    this.#worker.on("error", (error: Error) => {
      this.#gone = this.#error("storage", error.message);
      this.#reply?.reject(this.#gone);
    });
  }

  async open(): Promise<void> {
    try {
      this.#rows = await this.#call({ open: this.#path });
    } catch (error) {
      await this.#worker.terminate();
      throw error;
    }
  }

  load(): Row[] {
    return this.#rows.splice(0);
  }

  async commit(changes: ReadonlyMap<string, string | Uint8Array | undefined>): Promise<void> {
    await this.#call({ commit: changes });
  }

  async close(): Promise<void> {
    if (this.#gone) return;
    try {
      await this.#call({ close: true });
    } finally {
      this.#gone = this.#error("storage", "it is closed");
      await this.#worker.terminate();
    }
  }

  async #call(command: Command): Promise<Row[]> {
    if (this.#gone) throw this.#gone;
    this.#reply = Promise.withResolvers();
    this.#worker.ref();
    this.#worker.postMessage(command);
    const reply = await this.#reply.promise.finally(() => this.#worker.unref());
    if ("rows" in reply) return reply.rows;
    throw this.#error(reply.failure, reply.message);
  }

  #error(code: Failure, detail: string): StoreError {
    return new StoreError(
      code,
      `Cannot use the store ${this.#path}: ${detail.replace(/\.$/, "")}.`,
    );
  }
}
