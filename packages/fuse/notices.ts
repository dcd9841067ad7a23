import { encodeName, splitPath } from "./names.ts";
import type { Node } from "./nodes.ts";
import { Notify } from "./protocol.ts";
import type { Session } from "./session.ts";
import { struct } from "./wire.ts";

/** The name is looked up again on its next use, but stays the working directory of whoever is in it. */
const EXPIRE_ONLY = 1;

/** Has the kernel ask again for the attributes of `node`. */
export function dropAttributes(session: Session, node: Node): void {
  session.send(0, Notify.INVAL_INODE, struct().u64(node.id).u64(-1n).u64(0).view());
}

function dropName(session: Session, parent: Node, name: string): void {
  const bytes = encodeName(name);
  const out = struct().u64(parent.id).u32(bytes.length).u32(EXPIRE_ONLY).bytes(bytes).zeros(1);
  session.send(0, Notify.INVAL_ENTRY, out.view());
}

/** Has the kernel drop the names, attributes and content that it holds of `path` and all beneath. */
export function invalidate(session: Session, path: string): void {
  let top = session.nodes.root;
  for (const name of splitPath(path)) {
    const next = top.children?.get(name);
    // It may remember that there is no such name.
    if (!next) return dropName(session, top, name);
    top = next;
  }
  const nodes = [top];
  for (let node; (node = nodes.pop());) {
    dropAttributes(session, node);
    if (node.parent) dropName(session, node.parent, node.name);
    session.send(0, Notify.INVAL_INODE, struct().u64(node.id).u64(0).u64(0).view());
    for (const child of node.children?.values() ?? []) nodes.push(child);
  }
}
