import type { Capabilities, Loop } from "@netrole/core/internal";
import { bindDatagrams } from "./datagrams.ts";
import { adoptDescriptor, openFile } from "./files.ts";
import { spawnProcess } from "./processes.ts";
import { watchSignal } from "./signals.ts";

/** What the portable driver offers beyond byte streams. */
export function portableCapabilities(loop: Loop): Omit<Capabilities, "terminals"> {
  return {
    datagrams: bindDatagrams,
    descriptors: adoptDescriptor,
    files: openFile,
    signals: watchSignal,
    processes: (options, adopt) => spawnProcess(options, adopt, loop.log),
  };
}
