/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { ClientConnection } from "./client_connection.ts";
export { dialUrl, parseUrl, URL_DIAL_RULES } from "./dial_url.ts";
