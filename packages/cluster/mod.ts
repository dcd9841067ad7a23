/**
 * Beyond one core and one machine: a `publish` reaches every subscriber, whichever thread or
 * machine holds the connection.
 *
 * @module
 */

export { type Backplane, BackplaneError, type Gap, type Link, type Member } from "./backplane.ts";
export { inProcess } from "./in_process.ts";
export { joinBackplane, type JoinOptions, type Membership } from "./join.ts";
