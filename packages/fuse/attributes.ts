import type { Attributes } from "./filesystem.ts";
import { FileType } from "./flags.ts";
import type { Node } from "./nodes.ts";
import type { Request } from "./request.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";
import { struct, type Writer } from "./wire.ts";

const BILLION = 1_000_000_000n;
const TYPES = new Set<number>(Object.values(FileType).filter((type) => type !== FileType.MASK));

/** The size of a `fuse_entry_out`. */
export const ENTRY_SIZE = 128;

function isTime(time: unknown): boolean {
  return time === undefined || typeof time === "bigint";
}

/** Throws for attributes that would make the kernel give the file up for good. */
export function checkAttributes(attributes: Attributes): void {
  const { mode, size = 0, atimeNs, mtimeNs, ctimeNs } = attributes;
  if (!TYPES.has(mode & FileType.MASK)) {
    throw new TypeError(`A "mode" needs a file type, as in FileType.FILE | 0o644, not ${mode}.`);
  }
  if (!(typeof size === "number" && size >= 0 && size < 2 ** 63)) {
    throw new TypeError(`A "size" must be a number of bytes, not ${size}.`);
  }
  if (!isTime(atimeNs) || !isTime(mtimeNs) || !isTime(ctimeNs)) {
    throw new TypeError("A file's times must be nanoseconds, as bigints.");
  }
}

function nanoseconds(time: bigint): number {
  const rest = Number(time % BILLION);
  return rest < 0 ? rest + 1e9 : rest;
}

function seconds(time: bigint): bigint {
  return (time < 0n ? time - BILLION + 1n : time) / BILLION;
}

/** The inode number that programs see. */
export function inodeOf(settings: Settings, node: Node): number | bigint {
  return (settings.useIno && node.ino) || node.id;
}

/** Writes a `fuse_attr`. */
function writeAttributes(out: Writer, settings: Settings, node: Node, of: Attributes): Writer {
  const { size = 0, atimeNs = 0n, mtimeNs = 0n, ctimeNs = 0n } = of;
  const { owner, umask } = settings;
  const links = of.nlink ?? 1;
  node.ino ??= of.ino;
  return out.u64(inodeOf(settings, node)).u64(size).u64(of.blocks ?? Math.ceil(size / 512))
    .u64(seconds(atimeNs)).u64(seconds(mtimeNs)).u64(seconds(ctimeNs))
    .u32(nanoseconds(atimeNs)).u32(nanoseconds(mtimeNs)).u32(nanoseconds(ctimeNs))
    .u32(umask === undefined ? of.mode : (of.mode & FileType.MASK) | (0o777 & ~umask))
    .u32(node.hidden ? Math.max(links - 1, 0) : links)
    .u32(settings.uid ?? of.uid ?? owner.uid).u32(settings.gid ?? of.gid ?? owner.gid)
    .u32(of.rdev ?? 0).u64(0);
}

/** Writes the start of a `fuse_entry_out`: the node, and how long its name and attributes hold. */
export function writeValidity(out: Writer, id: number, entry: number, attr: number): Writer {
  return out.u64(id).u64(0).u64(Math.floor(entry / 1000)).u64(Math.floor(attr / 1000))
    .u32(entry % 1000 * 1e6).u32(attr % 1000 * 1e6);
}

/** Writes a `fuse_entry_out`, which the kernel counts as one lookup of the node that it returns. */
export function writeEntry(
  out: Writer,
  { nodes, settings }: Session,
  parent: Node,
  name: string,
  attributes: Attributes,
): Node {
  checkAttributes(attributes);
  const node = nodes.remember(parent, name, attributes);
  writeValidity(out, node.id, settings.entryTimeout, settings.attrTimeout);
  writeAttributes(out, settings, node, attributes);
  return node;
}

/** Answers with the entry for `name` in the request's directory. */
export function replyEntry(session: Session, request: Request, name: string, of: Attributes): void {
  const out = struct();
  writeEntry(out, session, request.node, name, of);
  session.reply(request, out.view());
}

/** Answers with a `fuse_attr_out`. */
export function replyAttributes(session: Session, request: Request, of: Attributes): void {
  checkAttributes(of);
  const { settings } = session;
  const { attrTimeout } = settings;
  const out = struct().u64(Math.floor(attrTimeout / 1000)).u32(attrTimeout % 1000 * 1e6).u32(0);
  session.reply(request, writeAttributes(out, settings, request.node, of).view());
}
