// A file is in the cache if sending it again reads nothing, by the system's count.

import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { files } from "@netrole/mounts";
import { delay } from "../../support/drivers.ts";
import { needs } from "../../support/needs.ts";
import { scratch } from "../../support/processes.ts";
import { SERVED, size, times } from "../trial.ts";

const MIB = 2 ** 20;

const bytesRead = () => Number(/rchar: (\d+)/.exec(readFileSync("/proc/self/io", "utf8"))[1]);

function needsCount() {
  try {
    if (bytesRead() > 0) return undefined;
  } catch {
    // The kernel was built without it.
  }
  return "the system does not count what a process reads";
}

export const missing = [needs.linux() ?? needsCount()];

/** Asks for a file of each of `sizes`, and then for the first again. */
async function revisit(sizes) {
  using folder = scratch();
  for (const [index, length] of sizes.entries()) {
    writeFileSync(`${folder.path}/${index}.bin`, "");
    truncateSync(`${folder.path}/${index}.bin`, length);
  }
  // A file that has only just changed is not kept.
  await delay(100);
  const site = files(folder.path);
  const get = async (index) => (await site(new Request(`http://a.test/${index}.bin`))).bytes();
  for (const index of sizes.keys()) await get(index);
  const before = bytesRead(), { length } = await get(0);
  if (length !== sizes[0]) return `${length} bytes came`;
  return bytesRead() - before < length ? SERVED : "read from disk";
}

export default {
  "mounts: Cached files": size(
    /read from disk/,
    (n) => revisit(times(Math.ceil(n / MIB), (index) => Math.min(MIB, n - index * MIB))),
    { far: 2, slack: MIB / 8 },
  ),
  "mounts: A cached file": size(/read from disk/, (n) => revisit([n])),
};
