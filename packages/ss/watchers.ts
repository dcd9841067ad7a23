import { onAbort } from "@netrole/core/internal";
import { destroyed, failureOf } from "./failure.ts";
import type { StateDetail, StreamState } from "./state.ts";

/** Whoever follows a stream's states, beside its handler. */
export class Watchers extends Set<(state: StreamState, detail: StateDetail) => void> {
  /** Resolves with the next of `wanted`. It rejects once none of them can come. */
  until(type: string, wanted: readonly StreamState[], signal?: AbortSignal): Promise<StreamState> {
    const { promise, resolve, reject } = Promise.withResolvers<StreamState>();
    const awaitsAck = wanted.includes("QOS_ACK_REMOTE");
    const watcher = (state: StreamState, detail: StateDetail): void => {
      if (wanted.includes(state)) resolve(state);
      else if (state === "DESTROYING") reject(detail.error ?? destroyed(type));
      else if (state === "ALL_RETRIES_FAILED" || (state === "QOS_NACK_REMOTE" && awaitsAck)) {
        reject(failureOf(type, state, detail));
      } else if (state === "DISCONNECTED" && awaitsAck && detail.error && !detail.retrying) {
        reject(detail.error);
      }
    };
    this.add(watcher);
    const forget = onAbort(signal, () => reject(signal!.reason));
    const done = (): void => {
      this.delete(watcher);
      forget();
    };
    promise.then(done, done);
    return promise;
  }
}
