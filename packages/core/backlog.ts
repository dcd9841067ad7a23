import { type Scheduler, Sul } from "./sul.ts";
import { WriteQueue } from "./write_queue.ts";

/** A connection's write queue, with all else that it needs only while bytes wait. */
export class Backlog extends WriteQueue {
  /** Runs when the peer has taken nothing for too long. */
  readonly stall: Sul;
  #room: PromiseWithResolvers<void> | undefined;

  constructor(scheduler: Scheduler, stalled: () => void) {
    super();
    this.stall = new Sul(scheduler, stalled, { ref: false });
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
