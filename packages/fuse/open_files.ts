import type { DirectoryCursor } from "./directory_cursor.ts";
import { FilesystemError } from "./errno.ts";
import { FileType } from "./flags.ts";
import type { Node } from "./nodes.ts";

/** A file or directory that the kernel has open. */
export interface OpenFile {
  /** The kernel's number for it. */
  readonly id: number;
  readonly node: Node;
  /** The filesystem's own handle. */
  readonly handle: unknown;
  readonly writable: boolean;
  /** How far a directory has been read. */
  cursor?: DirectoryCursor;
}

/** The open files of one mount. */
export class OpenFiles {
  /** How many of them are open for writing. */
  writers = 0;
  readonly #byId = new Map<number, OpenFile>();
  #lastId = 0;

  add(node: Node, handle: unknown, writable: boolean): OpenFile {
    const file = { id: ++this.#lastId, node, handle, writable };
    this.#byId.set(file.id, file);
    (node.handles ??= new Map()).set(file.id, handle);
    if (writable) this.writers++;
    return file;
  }

  get(id: number): OpenFile {
    const file = this.#byId.get(id);
    if (!file) throw new FilesystemError("EBADF");
    return file;
  }

  /** For an operation that must never be given a directory's handle. */
  regular(id: number): OpenFile {
    const file = this.get(id);
    if (file.node.type === FileType.DIRECTORY) throw new FilesystemError("EISDIR");
    return file;
  }

  delete({ id, node, writable }: OpenFile): void {
    this.#byId.delete(id);
    node.handles!.delete(id);
    if (node.handles!.size === 0) node.handles = undefined;
    if (writable) this.writers--;
  }

  /** Each in turn, passing over any that closes meanwhile. */
  values(): Iterable<OpenFile> {
    return this.#byId.values();
  }
}
