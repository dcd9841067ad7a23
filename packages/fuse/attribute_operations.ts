import { concatBytes, isThenable } from "@netrole/core/internal";
import { replyAttributes } from "./attributes.ts";
import { FilesystemError } from "./errno.ts";
import type { NewTime } from "./filesystem.ts";
import { FileType } from "./flags.ts";
import { encodeName } from "./names.ts";
import type { Node } from "./nodes.ts";
import { Fattr, Opcode } from "./protocol.ts";
import { checkExtent, need, type Operation, type Request } from "./request.ts";
import type { Session } from "./session.ts";
import { struct } from "./wire.ts";

const GETATTR_FH = 1;

/** The handle that a request names. fstat(2) names none, yet has to work on a removed file. */
function handleFor({ files }: Session, node: Node, id: number | undefined): unknown {
  if (id !== undefined && node.type !== FileType.DIRECTORY) return files.get(id).handle;
  return node.removed && node.type === FileType.FILE
    ? node.handles?.values().next().value
    : undefined;
}

function pathFor(node: Node, handle: unknown): string {
  return handle === undefined ? node.path : node.lastPath;
}

function newTime(set: number, now: number, seconds: bigint, nanoseconds: number): NewTime {
  if (!set) return undefined;
  return now ? "now" : BigInt.asIntN(64, seconds) * 1_000_000_000n + BigInt(nanoseconds);
}

/** With no `room`, the caller only asks how much it needs. */
function replySized(session: Session, request: Request, value: Uint8Array, room: number): void {
  if (room === 0) return session.reply(request, struct().u32(value.length).u32(0).view());
  if (value.length > room) throw new FilesystemError("ERANGE");
  session.reply(request, value);
}

/** The requests that read and set attributes, extended ones too. */
export const ATTRIBUTE_OPERATIONS: Record<number, Operation> = {
  [Opcode.GETATTR]: {
    run(session, request, body) {
      const flags = body.u32(), id = body.skip(4).u64();
      const handle = handleFor(session, request.node, flags & GETATTR_FH ? id : undefined);
      need(session.fs.getattr);
      const found = session.fs.getattr(pathFor(request.node, handle), handle, request);
      if (!isThenable(found)) return replyAttributes(session, request, found);
      return found.then((attributes) => replyAttributes(session, request, attributes));
    },
  },

  [Opcode.SETATTR]: {
    changes: true,
    async run(session, request, body) {
      const { fs } = session;
      const valid = body.u32(), id = body.skip(4).u64(), size = body.u64();
      const atime = body.skip(8).big(), mtime = body.big();
      const atimeRest = body.skip(8).u32(), mtimeRest = body.u32();
      const mode = body.skip(4).u32(), uid = body.skip(4).u32(), gid = body.u32();
      const handle = handleFor(session, request.node, valid & Fattr.FH ? id : undefined);
      const path = pathFor(request.node, handle);
      if (valid & Fattr.MODE) {
        need(fs.chmod);
        await fs.chmod(path, handle, mode & 0o7777, request);
      }
      if (valid & (Fattr.UID | Fattr.GID)) {
        need(fs.chown);
        const user = valid & Fattr.UID ? uid : undefined;
        await fs.chown(path, handle, user, valid & Fattr.GID ? gid : undefined, request);
      }
      if (valid & Fattr.SIZE) {
        need(fs.truncate);
        checkExtent(size);
        await fs.truncate(path, handle, size, request);
      } else if (valid & (Fattr.ATIME | Fattr.MTIME)) {
        // A time that comes with a size is only the truncation's own.
        need(fs.utimens);
        const read = newTime(valid & Fattr.ATIME, valid & Fattr.ATIME_NOW, atime, atimeRest);
        const changed = newTime(valid & Fattr.MTIME, valid & Fattr.MTIME_NOW, mtime, mtimeRest);
        await fs.utimens(path, handle, read, changed, request);
      }
      need(fs.getattr);
      replyAttributes(session, request, await fs.getattr(path, handle, request));
    },
  },

  [Opcode.ACCESS]: {
    run({ fs }, request, body) {
      need(fs.access);
      return fs.access(request.node.path, body.u32(), request);
    },
  },

  [Opcode.STATFS]: {
    async run(session, request) {
      const path = request.node.removed ? "/" : request.node.path;
      const stats = await session.fs.statfs?.(path, request) ?? {};
      const { bsize = 4096, frsize = bsize, namemax = 255 } = stats;
      const out = struct();
      for (const count of [stats.blocks, stats.bfree, stats.bavail, stats.files, stats.ffree]) {
        out.u64(count ?? 0);
      }
      session.reply(request, out.u32(bsize).u32(namemax).u32(frsize).zeros(28).view());
    },
  },

  [Opcode.GETXATTR]: {
    async run(session, request, body) {
      const room = body.u32(), name = body.skip(4).name();
      need(session.fs.getxattr);
      // The kernel asks for "security.capability" before it writes, to a removed file too.
      if (request.node.removed) throw new FilesystemError("ENODATA");
      const value = await session.fs.getxattr(request.node.path, name, request);
      replySized(session, request, value, room);
    },
  },

  [Opcode.LISTXATTR]: {
    async run(session, request, body) {
      const room = body.u32();
      need(session.fs.listxattr);
      const names = await session.fs.listxattr(request.node.path, request);
      const list = concatBytes(Array.from(names, (name) => encodeName(`${name}\0`)));
      replySized(session, request, list, room);
    },
  },

  [Opcode.SETXATTR]: {
    changes: true,
    run({ fs }, request, body) {
      const size = body.u32(), flags = body.u32(), name = body.name();
      need(fs.setxattr);
      return fs.setxattr(request.node.path, name, body.bytes(size), flags, request);
    },
  },

  [Opcode.REMOVEXATTR]: {
    changes: true,
    run({ fs }, request, body) {
      need(fs.removexattr);
      return fs.removexattr(request.node.path, body.name(), request);
    },
  },
};
