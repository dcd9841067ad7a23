/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { onSpentConnection, OriginPool } from "./origin_pool.ts";
export type { Arrival, PooledConnection } from "./pooled_connection.ts";
