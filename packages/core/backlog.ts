import { type Scheduler, Sul } from "./sul.ts";
import { WriteQueue } from "./write_queue.ts";

/** A connection's write queue, with all else that it needs only while bytes wait. */
export class Backlog extends WriteQueue {
  /** Runs when the peer has taken nothing for too long. */
  readonly stall: Sul;
  #largest = 0;
  #room: PromiseWithResolvers<void> | undefined;

  constructor(scheduler: Scheduler, stalled: () => void) {
    super();
    this.stall = new Sul(scheduler, stalled, { ref: false });
  }

  /** The most bytes here that can be from one large write. The hard cap leaves them out. */
  get largest(): number {
    return this.#largest;
  }

  /** The write that was just added had `length` bytes. */
  noteLarge(length: number): void {
    this.#largest = Math.min(Math.max(this.#largest, length), this.size);
  }

  override consume(count: number): void {
    super.consume(count);
    this.#largest = Math.min(this.#largest, this.size);
  }

  /** Resolves at the next `release`. */
  get ready(): Promise<void> {
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  /** Lets go of everyone who waits for room. */
  release(): void {
    this.#room?.resolve();
    this.#room = undefined;
  }
}
