import type { Wsi } from "@netrole/core";
import type { Connection } from "@netrole/core/internal";
import { readPeerCredentials } from "@netrole/sys/internal";
import { Sockets } from "./sockets.ts";

/** Who the other end of a Unix socket is, on the kernel's word. */
export interface PeerCredentials {
  /** Its process, or 0 if that is in a PID namespace that this one cannot see. */
  readonly pid: number;
  /** Its effective user when it connected. */
  readonly uid: number;
  /** Its effective group when it connected. */
  readonly gid: number;
}

/** Whether `wsi` is a plain Unix socket on the Linux driver, whose handle is its descriptor. */
export function isLinuxUnixSocket(wsi: Wsi): boolean {
  return (wsi as Connection).transport instanceof Sockets && wsi.localAddress?.transport === "unix";
}

/** The peer's credentials, where {@linkcode isLinuxUnixSocket} holds. Ask before passing begins. */
export function peerCredentials(wsi: Wsi): PeerCredentials | undefined {
  if (!isLinuxUnixSocket(wsi)) return undefined;
  return readPeerCredentials((wsi as Connection).handle as number);
}
