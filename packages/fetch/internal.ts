/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { OriginPool } from "./origin_pool.ts";
export { type Arrival, onSpentConnection, type PooledConnection } from "./pooled_connection.ts";
