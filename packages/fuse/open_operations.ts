import { checkAttributes, writeEntry } from "./attributes.ts";
import { ERRNO, errnoOf, FilesystemError } from "./errno.ts";
import type { Attributes, Awaitable, Call } from "./filesystem.ts";
import { FileType, OpenFlag } from "./flags.ts";
import { unlockAll } from "./lock_operations.ts";
import type { Node } from "./nodes.ts";
import type { OpenFile } from "./open_files.ts";
import { Opcode } from "./protocol.ts";
import { need, type Operation, type Request } from "./request.ts";
import type { Session } from "./session.ts";
import { struct, type Writer } from "./wire.ts";

const FOPEN_DIRECT_IO = 1, FOPEN_KEEP_CACHE = 2, FOPEN_NONSEEKABLE = 4;
const RELEASE_FLOCK_UNLOCK = 2;
/** The other flags are the kernel's own business, and some differ between architectures. */
const PASSED = Object.values(OpenFlag).reduce<number>((all, flag) => all | flag, 0);

/** What an operation gives, or nothing if it answers `ENOSYS`, which would turn it off for good. */
async function optional<Value>(operation: () => Awaitable<Value>): Promise<Value | undefined> {
  try {
    return await operation();
  } catch (error) {
    if (errnoOf(error) !== ERRNO.ENOSYS) throw error;
  }
}

/** Closes `file`, and removes it if it was kept only for being open. */
export async function releaseFile(session: Session, file: OpenFile, call: Call): Promise<void> {
  const { fs, files, nodes } = session;
  const { node, handle } = file;
  files.delete(file);
  const wasLast = !node.handles;
  try {
    await file.cursor?.close();
  } finally {
    const release = node.type === FileType.DIRECTORY ? fs.releasedir : fs.release;
    try {
      await release?.call(fs, node.lastPath, handle, call);
    } finally {
      if (wasLast && node.hidden && !node.removed) {
        await fs.unlink!(node.path, call);
        nodes.remove(node);
      }
    }
  }
}

/** Adds a `fuse_open_out` to `out`, and answers with that. */
function replyOpened(
  session: Session,
  request: Request,
  out: Writer,
  file: OpenFile,
): Awaitable<void> {
  // The kernel will never release what it is not told of.
  if (session.ended) return releaseFile(session, file, request);
  const { directIo = session.settings.directIo, keepCache = session.settings.kernelCache } =
    request;
  const flags = (directIo ? FOPEN_DIRECT_IO : 0) | (keepCache ? FOPEN_KEEP_CACHE : 0) |
    (request.nonseekable ? FOPEN_NONSEEKABLE : 0);
  out.u64(file.id).u32(file.node.type === FileType.DIRECTORY ? 0 : flags).u32(0);
  session.reply(request, out.view());
}

function isUnchanged(node: Node, { size, mtimeNs }: Attributes): boolean {
  const before = node.version;
  return before === (node.version = `${size} ${mtimeNs}`);
}

function isWritable(flags: number): boolean {
  return (flags & OpenFlag.ACCMODE) !== OpenFlag.RDONLY;
}

/** The requests that open and close files and directories. */
export const OPEN_OPERATIONS: Record<number, Operation> = {
  [Opcode.OPEN]: {
    async run(session, request, body) {
      const { fs, files, settings } = session;
      const { node } = request;
      const flags = body.u32() & PASSED & ~OpenFlag.TRUNC;
      if (settings.autoCache && fs.getattr) {
        request.keepCache = isUnchanged(node, await fs.getattr(node.path, undefined, request));
      }
      const handle = await optional(() => fs.open?.(node.path, flags, request));
      await replyOpened(session, request, struct(), files.add(node, handle, isWritable(flags)));
    },
  },

  [Opcode.CREATE]: {
    changes: true,
    async run(session, request, body) {
      const { fs, files } = session;
      const flags = body.u32() & PASSED, mode = body.u32(), name = body.skip(8).name();
      const path = request.node.pathOf(name);
      need(fs.create);
      need(fs.getattr);
      const handle = await fs.create(path, mode, flags, request);
      let attributes: Attributes;
      try {
        checkAttributes(attributes = await fs.getattr(path, handle, request));
      } catch (error) {
        await fs.release?.(path, handle, request);
        throw error;
      }
      const out = struct();
      const node = writeEntry(out, session, request.node, name, attributes);
      await replyOpened(session, request, out, files.add(node, handle, isWritable(flags)));
    },
  },

  [Opcode.OPENDIR]: {
    async run(session, request) {
      if (request.node.type !== FileType.DIRECTORY) throw new FilesystemError("ENOTDIR");
      const handle = await optional(() => session.fs.opendir?.(request.node.path, request));
      await replyOpened(session, request, struct(), session.files.add(request.node, handle, false));
    },
  },

  [Opcode.FLUSH]: {
    lingers: true,
    async run({ fs, files }, request, body) {
      const { node, handle } = files.get(body.u64()), owner = body.skip(8).big();
      need(fs.flush ?? fs.setlk);
      try {
        await optional(() => fs.flush?.(node.lastPath, handle, request));
      } finally {
        // POSIX: closing any descriptor of a file ends all of the process's locks on it.
        await fs.setlk?.(node.lastPath, handle, unlockAll(owner), false, request);
      }
    },
  },

  [Opcode.RELEASE]: {
    async run(session, request, body) {
      const file = session.files.get(body.u64()), flags = body.skip(4).u32(), owner = body.big();
      try {
        if (flags & RELEASE_FLOCK_UNLOCK) {
          const path = file.node.lastPath;
          await session.fs.flock?.(path, file.handle, unlockAll(owner), false, request);
        }
      } finally {
        await releaseFile(session, file, request);
      }
    },
  },

  [Opcode.RELEASEDIR]: {
    run: (session, request, body) => releaseFile(session, session.files.get(body.u64()), request),
  },
};
