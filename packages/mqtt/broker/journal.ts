import { type Context, Sul } from "@netrole/core";
import { Fifo } from "@netrole/core/internal";

/**
 * Where a broker keeps what must survive a restart: records by key, whose form is the broker's own.
 * `openStore` from `@netrole/mqtt/store` makes one on a file.
 */
export interface Store {
  /** Every record, in any order. It is called once, when the broker is made. */
  load(): Iterable<readonly [key: string, value: string | Uint8Array]>;
  /**
   * Sets records, and deletes those whose value is `undefined`: all or none, and durably before it
   * resolves. Calls never overlap.
   */
  commit(changes: ReadonlyMap<string, string | Uint8Array | undefined>): Promise<void>;
  /** Releases the store. */
  close(): Promise<void>;
}

/** Publishers are not read while this many bytes wait for the store. */
const MAX_BACKLOG = 16 * 2 ** 20;
const RECORD_OVERHEAD = 64;
const RETRY_DELAY = 1000;

/** Changes that are committed together. */
export class Batch {
  readonly changes = new Map<string, string | Uint8Array | undefined>();
  /** What runs once they are durable. */
  readonly waiters: (() => void)[] = [];
  /** Settles for callers who wait for it, if any do. */
  saved: PromiseWithResolvers<void> | undefined;
  bytes = 0;
}

/** Commits changes in groups: all that is changed during one commit goes into the next. */
export class Journal {
  readonly #store: Store;
  readonly #context: Context;
  readonly #retry: Sul;
  /** The batch that is being committed, if any, and then the one that is being filled. */
  readonly #batches = new Fifo<Batch>();
  #filling: Batch | undefined;
  #latest: Batch | undefined;
  #closing: PromiseWithResolvers<void> | undefined;

  constructor(store: Store, context: Context) {
    this.#store = store;
    this.#context = context;
    this.#retry = new Sul(context.scheduler, () => this.#commit());
  }

  /** The batch after whose commit every change so far is durable, unless all already are. */
  get pending(): Batch | undefined {
    return this.#latest;
  }

  /** Whether the store has fallen so far behind that publishers must wait. */
  get behind(): boolean {
    return this.#filling !== undefined && this.#filling.bytes > MAX_BACKLOG;
  }

  /** Sets a record, or deletes it. */
  set(key: string, value: string | Uint8Array | undefined): void {
    if (!this.#filling) {
      this.#batches.push(this.#latest = this.#filling = new Batch());
      if (this.#batches.length === 1) this.#context.defer(() => this.#commit());
    }
    this.#filling.changes.set(key, value);
    this.#filling.bytes += RECORD_OVERHEAD + key.length + (value?.length ?? 0);
  }

  /** Commits what is left, and closes the store. It rejects if that cannot be saved. */
  async close(): Promise<void> {
    try {
      if (!this.#latest) return;
      this.#closing = Promise.withResolvers();
      if (this.#retry.pending) this.#commit();
      await this.#closing.promise;
    } finally {
      await this.#store.close();
    }
  }

  async #commit(): Promise<void> {
    this.#retry.cancel();
    const batch = this.#batches.first!;
    if (batch === this.#filling) this.#filling = undefined;
    try {
      await this.#store.commit(batch.changes);
    } catch (error) {
      if (this.#closing) {
        for (const lost of [batch, this.#latest!]) lost.saved?.reject(error);
        return this.#closing.reject(error);
      }
      this.#context.report(error, "the MQTT store, so acknowledgements wait until it works again");
      return this.#retry.schedule(RETRY_DELAY * 1000);
    }
    this.#batches.shift();
    const more = this.#batches.length > 0;
    if (!more) this.#latest = undefined;
    batch.saved?.resolve();
    for (const waiter of batch.waiters) waiter();
    if (more) this.#commit();
    else if (!this.#latest) this.#closing?.resolve();
  }
}
