/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { ClientConnection } from "./client_connection.ts";
export { H2_CLIENT_RULES, H2_SERVER_RULES } from "./options.ts";
