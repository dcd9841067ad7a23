import { type Context, type Counter, Sul } from "@netrole/core";
import { notify } from "../notify.ts";
import { quote } from "../topic.ts";
import type { DropReport } from "./options.ts";

const REPORT_DELAY = 1000;

const CAUSES: Record<DropReport["reason"], string> = {
  queue_full: 'its queue is full. "maxQueued" and "maxQueuedBytes" set its size',
  session_ended: "its session ended while they were queued",
  too_large: "they are larger than it takes",
  expired: "they expired in its queue",
  refused: 'it may not publish them, or "maxRetainedBytes" or "maxTopicDepth" stood in the way',
};

/** Counts dropped messages, and reports them once a second so that a flood is not a flood twice. */
export class Drops {
  total = 0;
  readonly #context: Context;
  readonly #onDrop: ((report: DropReport) => void) | undefined;
  readonly #counter: Counter;
  readonly #timer: Sul;
  #counts = new Map<string, Partial<Record<DropReport["reason"], number>>>();

  constructor(context: Context, onDrop: ((report: DropReport) => void) | undefined) {
    this.#context = context;
    this.#onDrop = onDrop;
    this.#counter = context.metrics.counter("mqtt_messages_dropped_total");
    this.#timer = new Sul(context.scheduler, () => this.report(), { ref: false });
  }

  count(clientId: string, reason: DropReport["reason"]): void {
    this.total++;
    this.#counter.value++;
    let counts = this.#counts.get(clientId);
    if (!counts) this.#counts.set(clientId, counts = {});
    counts[reason] = (counts[reason] ?? 0) + 1;
    if (!this.#timer.pending) this.#timer.schedule(REPORT_DELAY * 1000);
  }

  /** Reports what has been counted since the last time. */
  report(): void {
    this.#timer.cancel();
    const clients = this.#counts;
    this.#counts = new Map();
    for (const [clientId, counts] of clients) {
      for (const [reason, count] of Object.entries(counts)) {
        this.#tell({ clientId, reason: reason as DropReport["reason"], count });
      }
    }
  }

  #tell(report: DropReport): void {
    const { clientId, reason, count } = report;
    if (this.#onDrop) return notify(this.#context, "onDrop", () => this.#onDrop!(report));
    const who = `MQTT client ${quote(clientId)}`;
    this.#context.log.warn(`Dropped ${count} messages of ${who}: ${CAUSES[reason]}.`);
  }
}
