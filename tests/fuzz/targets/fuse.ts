import {
  addDevices,
  DEVICE_HANDLERS,
  memoryFilesystem,
  parseMountOptions,
  treeFilesystem,
} from "@netrole/fuse";
import { Opcode } from "../../../packages/fuse/protocol.ts";
import { FUSE as ROLE, prepare } from "../../../packages/fuse/role.ts";
import { createSettings } from "../../../packages/fuse/settings.ts";
import { Scripted } from "../../support/scripted.ts";
import { typed } from "../harness.ts";
import { le, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";

/** The fields of each request: `w` 32 bits, `m` a mode, `q` 64 bits, `s` a name, `d` data. */
const LAYOUTS = {
  ...{
    LOOKUP: "s",
    FORGET: "q",
    GETATTR: "wwq",
    SETATTR: "wwqqqqqqwwwmwwww",
    SYMLINK: "ss",
    MKNOD: "mwwws",
  },
  ...{
    MKDIR: "mws",
    UNLINK: "s",
    RMDIR: "s",
    RENAME: "qss",
    LINK: "qs",
    OPEN: "ww",
    READ: "qqwwqww",
  },
  ...{
    WRITE: "qqwwqwwd",
    RELEASE: "qwwq",
    FSYNC: "qww",
    SETXATTR: "wwsd",
    GETXATTR: "wws",
    LISTXATTR: "ww",
  },
  ...{ REMOVEXATTR: "s", FLUSH: "qwwq", OPENDIR: "ww", READDIR: "qqwwqww", READDIRPLUS: "qqwwqww" },
  ...{ CREATE: "wmwws", BATCH_FORGET: "wwqqqq", RENAME2: "qwwss", COPY_FILE_RANGE: "qqqqqqq" },
};

function requests(r) {
  let unique = 0;
  const request = (name, node, ...parts) => {
    const body = r.part(parts);
    const head = [
      le(4, r.number(Opcode[name])),
      le(8, ++unique),
      le(8, r.number(node)),
      le(8, 0),
      le(8, 1),
    ];
    return [le(4, r.number(40 + body.length)), head, body];
  };
  const field = (code) =>
    ({
      w: () => le(4, r.number(0, 1, 2, 8, 4096)),
      m: () => le(4, r.number(0o100644, 0o40755)),
      q: () => le(8, r.slip() ? -1 : r.number(0, 1, 2, 3)),
      s: () => [r.word("a|b|d|user.a|.."), 0],
      d: () => "12345678",
    })[code]();
  const any = (name = r.pick(...Object.keys(Opcode))) =>
    request(name, r.pick(1, 2, 3), [...LAYOUTS[name] ?? "qqqqwwww"].map(field));
  return pack([
    request("INIT", 0, [7, 31, 131_072, -1].map((it) => le(4, r.number(it)))),
    request("CREATE", 1, [2, 0o100644, 0, 0].map((it) => le(4, it)), "a\0"),
    request("MKDIR", 1, le(8, 0o755), "d\0"),
    request("OPENDIR", 1, le(8, 0)),
    ...r.some(1, 12, () => any()),
  ]);
}

export const FUSE = {
  "fuse-requests": {
    about: "The kernel's requests, to a filesystem in memory",
    make: requests,
    run: simulated(async (input, { network, outcome }) => {
      // fallocate rightly takes all that it may, which must be less than an input is allowed.
      const filesystem = memoryFilesystem({ maxSize: 2 ** 23 });
      const served = prepare(filesystem, createSettings("/mnt", { uid: 0, gid: 0 }, {}));
      served.session.started.promise.catch(typed);
      const { wsi } = new Scripted(network, { role: ROLE, data: served });
      for (const request of unpack(input).slice(0, 64)) {
        if (wsi.state === "established") wsi.receive(request);
        await network.idle();
      }
      wsi.abort();
      await outcome(served.finished.promise);
    }),
  },
  "fuse-mount-options": {
    about: "The text of -o",
    make: (r) =>
      r.some(
        0,
        4,
        () =>
          r.word(
            `ro|allow_other|allow_root|fsname=a\\,b|uid=${
              r.number(1)
            }|umask=022|attr_timeout=1.5|max_write=${r.number(4096)}`,
          ),
      ).join(),
    run: (input) => parseMountOptions(input.toString()),
  },
  "fuse-commands": {
    about: "Commands to the control file, for devices in memory",
    make: (r) => [
      "load ram\n",
      r.some(
        1,
        4,
        (
          minor,
        ) => [
          r.word(
            `add ${r.number(minor)} /ram/${
              r.word("4096|1M|@|1T")
            }|remove 0|unload ram|dump|help # a|`,
          ),
          r.word("\n|\r\n"),
        ],
      ),
    ],
    async run(input) {
      // "source" and the "file" handler would reach the files of this machine.
      if (/source/i.test(input)) return;
      await using devices = addDevices(treeFilesystem(), {
        handlers: { ram: DEVICE_HANDLERS.ram },
      });
      await devices.run(input.toString());
    },
  },
};
