import { FilesystemError } from "./errno.ts";
import { FileType } from "./flags.ts";

/** The most bytes in one read. A peer names the size, and the memory is taken before the read. */
const MAX_READ = 64 * 1024 * 1024;
const SET_ID = 0o6000;

/** The permission bits of `mode`. A program that ran as its owner would be a way out of the folder. */
export function permissions(mode: number, isDirectory: boolean): number {
  if (isDirectory || !(mode & SET_ID)) return mode & 0o7777;
  throw new FilesystemError("EPERM", "A shared folder takes no set-user-ID or set-group-ID file.");
}

/** Refuses to open what is not a regular file: a link leads out, and so does a device. */
export function checkRegular(mode: number): void {
  const type = mode & FileType.MASK;
  if (type === FileType.FILE) return;
  if (type === FileType.DIRECTORY) throw new FilesystemError("EISDIR");
  throw new FilesystemError(type === FileType.SYMLINK ? "ELOOP" : "EACCES");
}

/** Refuses a place or length in a file that is not a whole number. */
export function checkPosition(value: number): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new FilesystemError("EINVAL", `${value} is not a place in a file.`);
}

/** Room for a read of `size` bytes. */
export function readBuffer(size: number): Uint8Array {
  if (checkPosition(size) <= MAX_READ) return new Uint8Array(size);
  throw new FilesystemError("EINVAL", `One read can be of at most ${MAX_READ} bytes.`);
}

/** An open descriptor, which is never used after its close: by then its number is another file's. */
export class Descriptor {
  readonly #fd: number;
  readonly #close: (fd: number) => void;
  #users = 0;
  #released = false;

  constructor(fd: number, close: (fd: number) => void) {
    this.#fd = fd;
    this.#close = close;
  }

  get fd(): number {
    if (this.#released) throw new FilesystemError("EBADF");
    return this.#fd;
  }

  /** Keeps it open until `work` is done. */
  async hold<Value>(work: (fd: number) => Promise<Value>): Promise<Value> {
    const { fd } = this;
    this.#users++;
    try {
      return await work(fd);
    } finally {
      if (--this.#users === 0 && this.#released) this.#close(fd);
    }
  }

  release(): void {
    const { fd } = this;
    this.#released = true;
    if (this.#users === 0) this.#close(fd);
  }
}
