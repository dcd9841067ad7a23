import type { Capabilities, Loop } from "@netrole/core/internal";
import { killGroup } from "@netrole/sys/internal";
import { spawnProcess } from "../portable/processes.ts";
import { signalNumber, watchSignal } from "../portable/signals.ts";
import { DatagramSocket } from "./datagram_socket.ts";
import { adoptDescriptor, openFile } from "./files.ts";
import type { Poller } from "./poller.ts";
import type { Sockets } from "./sockets.ts";
import { spawnOnTerminal } from "./terminals.ts";

/** What the Linux driver offers beyond byte streams. */
export function linuxCapabilities(loop: Loop, poller: Poller, sockets: Sockets): Capabilities {
  // The group is one that Deno allowed this process to start, so it needs no more permission.
  const processes: Capabilities["processes"] = (options, adopt) =>
    spawnProcess(options, adopt, loop.log, (pid, signal, reaped) => {
      killGroup(pid, signalNumber(signal), reaped);
      return true;
    });
  return {
    datagrams: (options) => new Promise((resolve) => resolve(new DatagramSocket(poller, options))),
    descriptors: (fd, adopt) => adoptDescriptor(poller, sockets, fd, adopt),
    files: (path, mode, serial, adopt) => openFile(poller, path, mode, serial, adopt),
    signals: watchSignal,
    processes,
    terminals: (options, adopt) => spawnOnTerminal(poller, processes, options, adopt),
  };
}
