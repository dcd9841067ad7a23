import type { Frame } from "./engine.ts";
import { splitFrame } from "./envelope.ts";
import type { Batch, Outgoing } from "./outgoing.ts";

/** The most that goes in one round, but for a single larger message. */
const ROUND_BYTES = 1 << 20;

/** The publishes that go to the engine together. */
export class Round {
  readonly frames: Frame[] = [];
  /** How many they are, less those that the engine refused. */
  count = 0;
  readonly #batches: Batch[] = [];
  /** Made at the first refusal. */
  #byChannel: Map<string, Batch[]> | undefined;

  /** Takes the oldest batches, and returns the number of the last that has left the queue. */
  fill(outgoing: Outgoing, maxPayload: number): number {
    const { frames } = this;
    for (let size = 0, batch; size < ROUND_BYTES && (batch = outgoing.shift());) {
      const { channel, bytes } = batch;
      if (bytes.length <= maxPayload) frames.push(batch);
      else for (const part of splitFrame(bytes, maxPayload)) frames.push({ channel, bytes: part });
      size += bytes.length;
      this.count += batch.count;
      this.#batches.push(batch);
    }
    return outgoing.cost === 0 ? outgoing.sequence : this.#batches.at(-1)!.sequence;
  }

  /** Takes a channel's publishes out of the count, and returns how many they were. */
  strike(channel: string): number {
    this.#byChannel ??= Map.groupBy(this.#batches, (batch) => batch.channel);
    const count = this.#byChannel.get(channel)?.reduce((sum, it) => sum + it.count, 0) ?? 0;
    this.#byChannel.delete(channel);
    this.count -= count;
    return count;
  }
}
