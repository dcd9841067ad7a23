/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { AccessLog } from "./access_log.ts";
export { loadLinkRewriter } from "./relay_response.ts";
export { mountList } from "./router.ts";
