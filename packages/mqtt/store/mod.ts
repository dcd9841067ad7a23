/**
 * A store on a SQLite file, so that a broker's sessions and retained messages survive a crash.
 * It has its own entry point, so that nothing else loads SQLite or starts a Worker.
 *
 * ```ts
 * import { serve } from "@netrole/mqtt";
 * import { openStore } from "@netrole/mqtt/store";
 *
 * await using server = await serve({ port: 0, store: await openStore("broker.db") });
 * ```
 *
 * @module
 */

export { openStore, StoreError } from "./file_store.ts";
