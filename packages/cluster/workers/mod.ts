/**
 * Runs a server module in several workers that share its ports and its topics.
 *
 * ```ts no-run
 * import { startWorkers } from "@netrole/cluster/workers";
 *
 * const workers = await startWorkers(import.meta.resolve("./chat.ts"), { count: 4 });
 * console.log(`Listening on port ${workers.port}`);
 * ```
 *
 * @module
 */

export { WorkerError } from "./errors.ts";
export type { WorkersOptions } from "./options.ts";
export type { WorkerInfo, WorkerMain, WorkerServer } from "./server_module.ts";
export { startWorkers, workersObstacle } from "./start_workers.ts";
export type { Workers } from "./workers.ts";
