// The queue is the system's, so this case runs on the real drivers.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createContext } from "@netrole/net";
import { REAL_DRIVERS } from "../../support/drivers.ts";
import { needs } from "../../support/needs.ts";
import { Peer } from "../../support/peer.ts";
import { scratch } from "../../support/processes.ts";
import { ROWS } from "../table.ts";

const KEY = "net: Connections that wait to be accepted";

function needsRoom() {
  const { figure } = ROWS.find(({ key }) => key === KEY);
  const most = Number(readFileSync("/proc/sys/net/core/somaxconn", "utf8"));
  return most >= figure ? undefined : `net.core.somaxconn is ${most}`;
}

export const missing = [needs.linux() ?? needsRoom()];

/** How many of `most` connections the system takes while this thread stands still. */
function flood(path, most) {
  // A full Unix socket refuses at once, where TCP would leave the client to try again.
  const source = `let count = 0;
    try {
      for (; count < ${most}; count++) {
        (await Deno.connect({ transport: "unix", path: ${JSON.stringify(path)} })).close();
      }
    } catch (error) {
      if (error.name !== "WouldBlock") throw error;
    }
    console.log(String(count));`;
  const child = spawnSync(Deno.execPath(), ["eval", "--no-config", source], { encoding: "utf8" });
  assert.equal(child.status, 0, child.stderr);
  return Number(child.stdout);
}

export default {
  async [KEY](figure) {
    for (const driver of REAL_DRIVERS) {
      using folder = scratch();
      const context = createContext({ driver }), path = `${folder.path}/socket`;
      try {
        await Peer.listen({ context, path });
        // Linux takes one more than it is asked to.
        const queued = flood(path, 2 * figure);
        assert.ok(queued === figure || queued === figure + 1, `${queued} waited on ${driver}.`);
      } finally {
        await context.close({ timeout: 0 });
      }
    }
  },
};
