// It is the kernel that splits a transfer, so these cases make a real mount.

import { mount } from "@netrole/fuse";
import { createContext } from "@netrole/net";
import { mountNeeds } from "../../support/fuse.ts";
import { run, scratch } from "../../support/processes.ts";
import { SERVED, size } from "../trial.ts";

export const missing = mountNeeds("dd", "timeout");

/** A case in which `dd` moves one block, with the operands that `ends(file)` gives. */
const transfer = (ends) =>
  size(/^split$/, async (n) => {
    using folder = scratch();
    await using context = createContext({ driver: "linux", logLevel: "silent" });
    const sizes = [], note = (length) => (sizes.push(length), length);
    const filesystem = {
      getattr: (path) => path === "/" ? { mode: 0o40755 } : { mode: 0o100666, size: n },
      read: (_path, _handle, _offset, length) => new Uint8Array(note(length)),
      write: (_path, _handle, _offset, data) => note(data.length),
    };
    // Without the page cache, the kernel passes on each call as it is made.
    await using _mounted = await mount(folder.path, filesystem, { context, directIo: true });
    const operands = [...ends(`${folder.path}/a`), `bs=${n}`, "count=1", "conv=notrunc"];
    const { code, stderr } = await run("timeout", ["-k1", "60", "dd", ...operands]);
    if (code !== 0 || sizes.reduce((sum, it) => sum + it, 0) !== n) return `${sizes} ${stderr}`;
    return sizes.length === 1 ? SERVED : "split";
  });

export default {
  "fuse: One read": transfer((file) => [`if=${file}`, "of=/dev/null"]),
  "fuse: One write": transfer((file) => ["if=/dev/zero", `of=${file}`]),
};
