import { isThenable } from "@netrole/core/internal";
import { ENTRY_SIZE, replyEntry, writeValidity } from "./attributes.ts";
import { ERRNO, errnoOf, FilesystemError } from "./errno.ts";
import type { Attributes } from "./filesystem.ts";
import { FileType, OpenFlag, RenameFlag } from "./flags.ts";
import { encodeName } from "./names.ts";
import type { Node } from "./nodes.ts";
import { dropAttributes } from "./notices.ts";
import { Opcode } from "./protocol.ts";
import { need, type Operation, type Request } from "./request.ts";
import type { Session } from "./session.ts";
import { type Reader, struct } from "./wire.ts";

/** The kernel reads a link into one page, with a NUL. */
const MAX_TARGET = 4095;

function answerMissing(session: Session, request: Request, error: unknown): void {
  const { negativeTimeout } = session.settings;
  if (negativeTimeout === 0 || errnoOf(error) !== ERRNO.ENOENT) throw error;
  const out = writeValidity(struct(), 0, negativeTimeout, 0);
  session.reply(request, out.zeros(ENTRY_SIZE - out.length).view());
}

/** Answers a request that has made `name`. */
async function replyMade(session: Session, request: Request, name: string): Promise<void> {
  need(session.fs.getattr);
  const attributes = await session.fs.getattr(request.node.pathOf(name), undefined, request);
  replyEntry(session, request, name, attributes);
}

function mustHide({ fs, settings }: Session, node: Node | undefined): boolean {
  return node?.handles !== undefined && node.type === FileType.FILE && fs.rename !== undefined &&
    !fs.hardRemove && !settings.hardRemove;
}

/** Moves an open file aside in place of removing it, so that its path goes on working. */
async function hide(session: Session, request: Request, node: Node): Promise<void> {
  const name = `.fuse_hidden${crypto.randomUUID().replaceAll("-", "").slice(-16)}`;
  await session.fs.rename!(node.path, node.parent!.pathOf(name), 0, request);
  session.nodes.place(node, node.parent!, name);
  node.hidden = true;
}

function readRename({ nodes }: Session, { opcode }: Request, body: Reader) {
  const target = nodes.get(body.u64());
  const flags = opcode === Opcode.RENAME2 ? body.u64() % 2 ** 32 : 0;
  return { target, flags, from: body.name(), to: body.name() };
}

const rename: Operation = {
  changes: true,
  moves(session, request, body) {
    const { target, from, to } = readRename(session, request, body);
    return [request.node.children?.get(from), target.children?.get(to)];
  },
  async run(session, request, body) {
    const { fs, nodes } = session;
    const { target, flags, from, to } = readRename(session, request, body);
    const source = request.node;
    const moved = source.children?.get(from), other = target.children?.get(to);
    need(fs.rename);
    // Whatever the filesystem would allow, a node beneath itself has a path with no end.
    const swapped = flags & RenameFlag.EXCHANGE ? other : undefined;
    if (moved && target.isWithin(moved) || swapped && source.isWithin(swapped)) {
      throw new FilesystemError("EINVAL");
    }
    const hiding = flags === 0 && mustHide(session, other);
    if (hiding) await hide(session, request, other!);
    try {
      await fs.rename(source.pathOf(from), target.pathOf(to), flags, request);
    } catch (error) {
      // A rename that fails must leave its target as it was.
      if (hiding) {
        other!.hidden = false;
        await fs.rename(other!.path, target.pathOf(to), 0, request);
        nodes.place(other, target, to);
      }
      throw error;
    }
    nodes.place(moved, target, to);
    if (flags & RenameFlag.EXCHANGE) nodes.place(other, source, from);
  },
};

/** The requests that find, make, move and remove names. */
export const NAME_OPERATIONS: Record<number, Operation> = {
  [Opcode.LOOKUP]: {
    run(session, request, body) {
      const name = body.name();
      need(session.fs.getattr);
      let found: Attributes | PromiseLike<Attributes>;
      try {
        found = session.fs.getattr(request.node.pathOf(name), undefined, request);
      } catch (error) {
        return answerMissing(session, request, error);
      }
      if (!isThenable(found)) return replyEntry(session, request, name, found);
      return found.then(
        (attributes) => replyEntry(session, request, name, attributes),
        (error) => answerMissing(session, request, error),
      );
    },
  },

  [Opcode.READLINK]: {
    async run(session, request) {
      need(session.fs.readlink);
      const target = encodeName(await session.fs.readlink(request.node.path, request));
      if (target.length > MAX_TARGET) throw new FilesystemError("ENAMETOOLONG");
      session.reply(request, target);
    },
  },

  [Opcode.SYMLINK]: {
    changes: true,
    async run(session, request, body) {
      const name = body.name(), target = body.name();
      need(session.fs.symlink);
      await session.fs.symlink(target, request.node.pathOf(name), request);
      await replyMade(session, request, name);
    },
  },

  [Opcode.MKNOD]: {
    changes: true,
    async run(session, request, body) {
      const { fs } = session;
      const mode = body.u32(), rdev = body.u32(), name = body.skip(8).name();
      const path = request.node.pathOf(name);
      if ((mode & FileType.MASK) === FileType.FILE && fs.create) {
        const flags = OpenFlag.CREAT | OpenFlag.EXCL | OpenFlag.WRONLY;
        const handle = await fs.create(path, mode, flags, request);
        await fs.release?.(path, handle, request);
      } else {
        need(fs.mknod);
        await fs.mknod(path, mode, rdev, request);
      }
      await replyMade(session, request, name);
    },
  },

  [Opcode.MKDIR]: {
    changes: true,
    async run(session, request, body) {
      const mode = body.u32(), name = body.skip(4).name();
      need(session.fs.mkdir);
      await session.fs.mkdir(request.node.pathOf(name), mode & 0o7777, request);
      await replyMade(session, request, name);
    },
  },

  [Opcode.LINK]: {
    changes: true,
    async run(session, request, body) {
      const source = session.nodes.get(body.u64()), name = body.name();
      need(session.fs.link);
      await session.fs.link(source.path, request.node.pathOf(name), request);
      // To the kernel each name is a file of its own, so it does not know that this count went up.
      dropAttributes(session, source);
      await replyMade(session, request, name);
    },
  },

  [Opcode.UNLINK]: {
    changes: true,
    moves: (_session, request, body) => [request.node.children?.get(body.name())],
    async run(session, request, body) {
      const name = body.name(), node = request.node.children?.get(name);
      need(session.fs.unlink);
      if (mustHide(session, node)) return await hide(session, request, node!);
      await session.fs.unlink(request.node.pathOf(name), request);
      session.nodes.remove(node);
    },
  },

  [Opcode.RMDIR]: {
    changes: true,
    // This lets the release of a hidden file in it finish first.
    moves: (_session, request, body) => [request.node.children?.get(body.name())],
    async run({ fs, nodes }, request, body) {
      const name = body.name();
      need(fs.rmdir);
      await fs.rmdir(request.node.pathOf(name), request);
      nodes.remove(request.node.children?.get(name));
    },
  },

  [Opcode.RENAME]: rename,
  [Opcode.RENAME2]: rename,
};
