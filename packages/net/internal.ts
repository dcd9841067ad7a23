/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { DIAL_SETTING_RULES } from "./dial.ts";
export { LISTEN_SETTING_RULES } from "./listen.ts";
export { systemFailure } from "./system_failure.ts";
