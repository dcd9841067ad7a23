import { writeFileSync } from "node:fs";
import { addDevices, treeFilesystem } from "@netrole/fuse";
import { Kernel } from "../../support/fuse_kernel.ts";
import { scratch } from "../../support/processes.ts";
import { SERVED, size, times } from "../trial.ts";

/** Saves `texts` as files named 0, 1 and so on, and runs the first. The last command is `help`. */
async function source(texts, { context }) {
  using folder = scratch();
  texts.forEach((text, index) => writeFileSync(`${folder.path}/${index}`, text));
  await using devices = addDevices(treeFilesystem({ context }));
  return /^Handlers:/m.test(await devices.run(`source ${folder.path}/0`)) && SERVED;
}

export default {
  "fuse: Operations at once": size(/^the rest waited$/, async (n, { network }) => {
    let started = 0;
    const { promise, resolve } = Promise.withResolvers();
    const kernel = await Kernel.start(network, { getattr: () => (started++, promise) });
    const last = times(n, () => kernel.send("GETATTR", 1n, 0, 0, 0n)).at(-1);
    await network.idle();
    const outcome = started === n ? SERVED : "the rest waited";
    resolve({ mode: 0o40755 });
    const reply = await kernel.reply(last);
    kernel.link.wsi.abort();
    await kernel.finished;
    return reply?.errno === 0 && started === n && outcome;
  }),
  "fuse: A file of device commands": size(
    /^EINVAL.*at most/,
    (n, tools) => source(["\nhelp".padStart(n, "# A comment.\n")], tools),
  ),
  "fuse: Nested files of device commands": size(
    /^ELOOP/,
    (n, tools) => source([...times(n - 1, (index) => `source ${index + 1}`), "help"], tools),
  ),
};
