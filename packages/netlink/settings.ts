import type { Context } from "@netrole/core";
import { is, Loop, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { openNetlinkSocket } from "@netrole/net/internal";
import { netlinkRole, type OpenSocket } from "./role.ts";

/** How a netlink socket is opened. */
export interface NetlinkOptions {
  /** The context to run on, which must be on the Linux driver. @default the thread's own */
  context?: Context;
  /** Gives up on opening when it aborts. It has no effect afterwards. */
  signal?: AbortSignal;
  /** Milliseconds that the kernel may stay silent while it owes an answer. @default 30000 */
  timeout?: number;
}

export const NETLINK_RULES: Rules<NetlinkOptions> = {
  context: is.object,
  signal: is.object,
  timeout: is.duration,
};

export const DEFAULT_TIMEOUT = 30_000;

/** The kernel only spends this on messages that wait. */
const RECEIVE_BUFFER = 4 * 1024 * 1024;

/** Opens the kernel's sockets. `eventBuffer` is the receive buffer of one that hears events. */
export function kernelSockets(options: NetlinkOptions, eventBuffer = RECEIVE_BUFFER): OpenSocket {
  options.signal?.throwIfAborted();
  const loop = Loop.of(options.context ?? defaultContext());
  return (receiver, groups) => {
    const receiveBuffer = groups ? eventBuffer : RECEIVE_BUFFER;
    return openNetlinkSocket(loop, { groups, receiveBuffer }, netlinkRole, receiver);
  };
}
