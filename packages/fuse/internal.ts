/**
 * What Netrole's own packages share of this one. It is not for users, and may change in any release.
 *
 * @module
 */

export { readBriefly, type Room } from "./brief_read.ts";
