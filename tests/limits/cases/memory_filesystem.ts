// A full filesystem takes most of the cap on memory, so this case has a process to itself.

import assert from "node:assert/strict";
import { memoryFilesystem, OpenFlag } from "@netrole/fuse";
import { call } from "../../support/webfuse.ts";
import { simulate } from "../trial.ts";

const PAGE = 64 * 1024;

export default {
  "fuse: A filesystem in memory": (figure) =>
    simulate(async ({ context }) => {
      const fs = memoryFilesystem({ context }), full = { code: "ENOSPC" };
      const handle = await fs.create("/a", 0o644, OpenFlag.RDWR, call);
      const reserve = async (length) => await fs.fallocate("/a", handle, 0, 0, length, call);
      const write = async (at) => await fs.write("/a", handle, at, Uint8Array.of(1), call);
      await assert.rejects(reserve(16 * figure), full);
      // Names and attributes take a part of the last page.
      await reserve(figure - PAGE);
      assert.equal(await write(figure - PAGE - 1), 1);
      await assert.rejects(write(figure), full);
    }),
};
