import { checkAttributes, ENTRY_SIZE, inodeOf, writeEntry } from "./attributes.ts";
import { DirectoryCursor, direntSize } from "./directory_cursor.ts";
import { FileType } from "./flags.ts";
import { Opcode } from "./protocol.ts";
import { need, type Operation } from "./request.ts";
import { struct } from "./wire.ts";

/** What libfuse shows for a name that has no number yet. Some programs skip an entry that has 0. */
const UNKNOWN_INO = 0xffffffff;

const list: Operation = {
  async run(session, request, body) {
    const { fs, settings } = session;
    const file = session.files.get(body.u64()), offset = body.u64(), room = body.u32();
    const { node } = file;
    const plus = request.opcode === Opcode.READDIRPLUS;
    need(fs.readdir);
    if (!file.cursor || offset === 0 || offset < file.cursor.start) {
      await file.cursor?.close();
      const { changes } = session;
      file.cursor = undefined;
      file.cursor = new DirectoryCursor(await fs.readdir(node.path, file.handle, request), changes);
    }
    const entries = await file.cursor.read(offset, room, plus ? ENTRY_SIZE : 0);
    // Attributes from before a change could bring back a removed name, or an old size.
    const fresh = plus && file.cursor.changes === session.changes;
    // Once one entry has counted as a lookup, the reply must not fail.
    if (fresh) entries.forEach(({ attributes }) => attributes && checkAttributes(attributes));
    const out = struct();
    entries.forEach((entry, index) => {
      const { name, bytes, attributes, type = attributes?.mode ?? 0 } = entry;
      if (fresh && attributes) writeEntry(out, session, node, name, attributes);
      else if (plus) out.zeros(ENTRY_SIZE);
      const known = name === "." ? node : name === ".." ? node.parent : node.children?.get(name);
      const ino = (settings.useIno && attributes?.ino) || (known && inodeOf(settings, known));
      out.u64(ino ?? UNKNOWN_INO).u64(offset + index + 1).u32(bytes.length)
        .u32((type & FileType.MASK) >> 12).bytes(bytes).zeros(
          direntSize(entry) - 24 - bytes.length,
        );
    });
    session.reply(request, out.view());
  },
};

/** The requests that list a directory. */
export const DIRECTORY_OPERATIONS: Record<number, Operation> = {
  [Opcode.READDIR]: list,
  [Opcode.READDIRPLUS]: list,
};
