import type { Address } from "@netrole/core";
import { listeningAddress } from "@netrole/net/internal";
import { setInheritable } from "@netrole/sys/internal";
import { SupervisorError } from "./errors.ts";

/** sd_listen_fds(3): the sockets follow standard error. */
const FIRST = 3;

/** Takes the sockets that systemd bound for this process, and gives where each listens. */
export function takeActivatedSockets(): Map<number, Address> {
  const sockets = new Map<number, Address>();
  if (Deno.env.get("LISTEN_PID") !== String(Deno.pid)) return sockets;
  const count = Number(Deno.env.get("LISTEN_FDS") ?? 0);
  for (const name of ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"]) Deno.env.delete(name);
  for (let fd = FIRST; fd < FIRST + count; fd++) {
    const address = listeningAddress(fd);
    if (!address) {
      const message = `Descriptor ${fd} of LISTEN_FDS is not a stream socket that listens. ` +
        "The socket unit needs ListenStream= and Accept=no.";
      throw new SupervisorError("start_failed", message);
    }
    setInheritable(fd, false);
    sockets.set(fd, address);
  }
  return sockets;
}
