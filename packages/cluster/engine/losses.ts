import { Sul } from "@netrole/core";
import type { Gap, Member } from "../backplane.ts";

/** The least microseconds between two reports of a cause that can come with every message. */
const INTERVAL = 1_000_000;

/** Reports losses: the first at once, and then in sums, so that a flood cannot fill the log. */
export class Losses {
  readonly #member: Member;
  readonly #pending = new Map<Gap["cause"], Gap>();
  readonly #timer: Sul;
  #quiet = true;

  constructor(member: Member) {
    this.#member = member;
    this.#timer = new Sul(member.context.scheduler, () => this.#tick(), { ref: false });
  }

  count(cause: Gap["cause"], dropped: number, message: string): void {
    dropped += this.#pending.get(cause)?.dropped ?? 0;
    this.#pending.set(cause, { cause, dropped, message });
    // Not from here, as this may be the middle of a publish.
    if (this.#quiet) this.#timer.schedule(0);
    this.#quiet = false;
  }

  /** Reports now, after whatever came before. */
  report(cause: Gap["cause"], dropped: number, message: string): void {
    this.#release();
    this.#tell({ cause, dropped, message });
  }

  close(): void {
    this.#release();
    this.#timer.cancel();
  }

  #tick(): void {
    this.#quiet = this.#pending.size === 0;
    if (!this.#quiet) this.#timer.schedule(INTERVAL);
    this.#release();
  }

  #release(): void {
    const gaps = [...this.#pending.values()];
    this.#pending.clear();
    for (const gap of gaps) this.#tell(gap);
  }

  #tell({ cause, dropped, message }: Gap): void {
    if (dropped > 0) message += ` Publishes that other nodes may have missed: ${dropped}.`;
    this.#member.gap({ cause, dropped, message });
  }
}
