import { SteadyMap } from "@netrole/core/internal";
import { FilesystemError } from "./errno.ts";
import type { Attributes } from "./filesystem.ts";
import { FileType } from "./flags.ts";
import { ROOT_ID } from "./protocol.ts";

/** A name that the kernel knows by a number. */
export class Node {
  readonly id: number;
  readonly type: number;
  ino: Attributes["ino"];
  parent: Node | undefined;
  name: string;
  children: SteadyMap<string, Node> | undefined;
  /** How many times it was given to the kernel, less those that the kernel has forgotten. */
  lookups = 0;
  /** The handles that are open on it, by the kernel's number for each. */
  handles: Map<number, unknown> | undefined;
  /** Its name is gone, or is another file's now. */
  removed = false;
  /** It was removed while open, and lives under a hidden name until it closes. */
  hidden = false;
  /** Its size and time when it was last opened, for `autoCache`. */
  version: string | undefined;

  constructor(id: number, type: number, parent: Node | undefined, name: string) {
    this.id = id;
    this.type = type;
    this.parent = parent;
    this.name = name;
  }

  /** Where it is, or where it last was. */
  get lastPath(): string {
    if (!this.parent) return "/";
    let path = `/${this.name}`;
    for (let up = this.parent; up.parent; up = up.parent) path = `/${up.name}${path}`;
    return path;
  }

  /** Where it is. For one that is gone, `ESTALE` has the kernel look the name up afresh. */
  get path(): string {
    if (this.removed) throw new FilesystemError("ESTALE");
    return this.lastPath;
  }

  pathOf(name: string): string {
    return this.parent ? `${this.path}/${name}` : `/${name}`;
  }

  /** Whether it is `ancestor`, or lies beneath that. */
  isWithin(ancestor: Node): boolean {
    let up = this.parent;
    while (up && up !== ancestor) up = up.parent;
    return this === ancestor || up !== undefined;
  }
}

/** Turns the kernel's node numbers into paths. It holds only what the kernel still caches. */
export class Nodes {
  readonly root: Node = new Node(ROOT_ID, FileType.DIRECTORY, undefined, "");
  readonly #byId = new Map<number, Node>([[ROOT_ID, this.root]]);
  #lastId = ROOT_ID;

  find(id: number): Node | undefined {
    return this.#byId.get(id);
  }

  get(id: number): Node {
    const node = this.#byId.get(id);
    if (!node) throw new FilesystemError("ESTALE");
    return node;
  }

  /** The node for a name that is about to be given to the kernel. */
  remember(parent: Node, name: string, { mode, ino }: Attributes): Node {
    const type = mode & FileType.MASK;
    let node = parent.children?.get(name);
    // A file that was replaced from elsewhere must not share a cache with those still open on it.
    const replaced = type !== FileType.DIRECTORY && ino && node?.ino && ino !== node.ino;
    if (!node || node.type !== type || replaced) {
      node = new Node(++this.#lastId, type, parent, name);
      this.place(node, parent, name);
    }
    node.ino = ino;
    if (node.lookups++ === 0) this.#byId.set(node.id, node);
    return node;
  }

  forget(id: number, count: number): void {
    const node = this.#byId.get(id);
    if (!node?.parent || (node.lookups -= count) > 0) return;
    node.lookups = 0;
    this.#byId.delete(id);
    // The kernel forgets in any order, and a name has to stay for as long as one beneath it does.
    for (let at = node; at.parent && at.lookups === 0 && !at.children?.size; at = at.parent) {
      this.remove(at);
    }
  }

  remove(node: Node | undefined): void {
    if (!node || node.removed) return;
    node.removed = true;
    node.parent!.children!.delete(node.name);
  }

  /** Puts `node` at a name, in place of any other. */
  place(node: Node | undefined, parent: Node, name: string): void {
    this.remove(parent.children?.get(name));
    if (!node) return;
    if (node.parent!.children?.get(node.name) === node) this.remove(node);
    node.parent = parent;
    node.name = name;
    node.removed = false;
    (parent.children ??= new SteadyMap()).set(name, node);
  }
}
