import type { Connection, Courier, Outbox, Transport } from "@netrole/core/internal";
import { BATCH_SIZE, Errno, SocketBatch } from "@netrole/sys/internal";
import { Ledger } from "./ledger.ts";

/** Fewer calls than this cost less one at a time. */
const MIN_BATCH = 3;
/** The most that a batch reads from one socket. A multiple of 4,096 would crowd the cache's sets. */
export const SLOT = 4032;

/** Whether a call that ended with `errno` left its socket as it was. */
function isUndone(errno: number): boolean {
  return errno === Errno.EAGAIN || errno === Errno.EINTR || errno === Errno.ECANCELED;
}

/** The sockets, as their batches see them. */
export interface BatchHost extends Transport {
  /** The memory that reads share. It has room for a batch. */
  readonly received: Uint8Array;
  /** Reads with a call of its own. */
  read(wsi: Connection): void;
  /** Takes the result of a read at `start`: a count, or an errno negated. */
  deliver(wsi: Connection, start: number, result: number): void;
  /** Whether a call that failed is worth making again. If not, the connection ends. */
  canRetry(wsi: Connection, call: string, errno: number): boolean;
}

/**
 * Makes a turn's reads, and then its writes, with one system call for many sockets. It only saves
 * time: what it cannot do, or leaves undone, takes the ordinary path.
 */
export class Batches implements Courier {
  readonly #host: BatchHost;
  #batch: SocketBatch | undefined | null;
  // Each kind has its own, as a handler that fills the outbox sends in the middle of the reads.
  readonly #readers: (Connection | undefined)[] = [];
  readonly #read = new Int32Array(BATCH_SIZE);
  readonly #writers: (Connection | undefined)[] = [];
  readonly #written = new Int32Array(BATCH_SIZE);
  #waiting = 0;

  constructor(host: BatchHost) {
    this.#host = host;
  }

  /** Has a socket read by the next `readAll`, or sooner. */
  queueRead(wsi: Connection): void {
    this.#readers[this.#waiting++] = wsi;
    if (this.#waiting === BATCH_SIZE) this.readAll();
  }

  readAll(): void {
    const host = this.#host, readers = this.#readers, results = this.#read, count = this.#waiting;
    this.#waiting = 0;
    const batch = this.#batchFor(count);
    if (batch) {
      batch.begin("recv", host.received);
      for (let i = 0; i < count; i++) {
        // The number of one that has closed meanwhile may be another's by now.
        batch.add(
          readers[i]!.transport === host ? readers[i]!.handle as number : -1,
          i * SLOT,
          SLOT,
        );
      }
      batch.run(results);
    }
    // Those that were left come last, as each of their reads takes the whole memory.
    for (let i = 0; batch && i < count; i++) {
      if (results[i] === -Errno.ECANCELED) continue;
      if (readers[i]!.state !== "closed" && results[i] !== -Errno.EBADF) {
        host.deliver(readers[i]!, i * SLOT, results[i]);
      }
      readers[i] = undefined;
    }
    for (let i = 0; i < count; i++) {
      if (readers[i]?.transport === host) host.read(readers[i]!);
      readers[i] = undefined;
    }
  }

  carry(outbox: Outbox, owners: readonly Connection[]): void {
    const host = this.#host, writers = this.#writers, results = this.#written;
    for (let next = 0, batch; (batch = this.#batchFor(owners.length - next));) {
      const began = owners[next].context.startSample();
      let count = 0;
      batch.begin("send", outbox.bytes);
      while (next < owners.length && count < BATCH_SIZE) {
        const wsi = owners[next++];
        const start = outbox.lend(wsi);
        if (start < 0 || wsi.transport !== host) continue;
        batch.add(wsi.handle as number, start, outbox.sizeOf(wsi));
        writers[count++] = wsi;
      }
      batch.run(results);
      for (let i = 0; i < count; i++) {
        const wsi = writers[i]!, result = results[i];
        writers[i] = undefined;
        if (result >= 0) {
          outbox.consume(wsi, result);
          wsi.context.countWrite(wsi, result, began);
        } else if (!isUndone(-result)) {
          // The socket has handed its error over, so a second call would name another.
          outbox.consume(wsi, outbox.sizeOf(wsi));
          host.canRetry(wsi, "send", -result);
        }
      }
    }
  }

  close(): void {
    if (this.#batch) Ledger.current?.strike(this.#batch.fd);
    this.#batch?.close();
    this.#batch = null;
  }

  #batchFor(calls: number): SocketBatch | null {
    if (calls < MIN_BATCH) return null;
    if (this.#batch === undefined) {
      this.#batch = SocketBatch.open() ?? null;
      if (this.#batch) Ledger.current?.enter(this.#batch.fd);
    }
    return this.#batch;
  }
}
