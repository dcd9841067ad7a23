/**
 * Linux's links, addresses, routes and neighbours: read them, change them and follow them.
 * Importing it works anywhere; calling it needs Deno on Linux with `--allow-ffi`.
 *
 * ```ts
 * import { mirror } from "@netrole/netlink";
 *
 * await using network = await mirror();
 * console.log(network.links());
 * ```
 *
 * @module
 */

export type { AddressOptions, InterfaceAddress } from "./address.ts";
export { connect, type Netlink, type RequestOptions, type RouteFilter } from "./client.ts";
export { NetlinkError, type NetlinkErrorCode } from "./errors.ts";
export type { Family } from "./fields.ts";
export type { Link } from "./link.ts";
export { type Mirror, mirror, type MirrorOptions } from "./mirror.ts";
export type { Neighbour } from "./neighbour.ts";
export type { NextHop, Route, RouteOptions } from "./route.ts";
export type { NetlinkOptions } from "./settings.ts";
export type { Action, NetlinkEvent } from "./tables.ts";
