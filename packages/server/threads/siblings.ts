import type { WorkerInfo } from "@netrole/cluster/workers";
import type { Context } from "@netrole/core";

/** Which of a server's threads each context is. A server with one thread has no entry. */
export const workerOf: WeakMap<Context, WorkerInfo> = new WeakMap();

/** The counters of the whole server that `context` serves. */
export async function serverMetrics(context: Context): Promise<Record<string, number>> {
  return await workerOf.get(context)?.metrics() ?? context.metrics.snapshot();
}
