import { STEADY_BUFFERS } from "@netrole/core/internal";
import { descriptorCalls, openMemoryFile } from "@netrole/sys/internal";
import { Ledger } from "./ledger.ts";

/** For fewer bytes than this, to copy them costs no more than to hand over their pages. */
const MIN_SIZE = 128 * 1024;
/** The most bytes kept, which also bounds the descriptors, to 128. */
const CAPACITY = 16 << 20;
/** A buffer is copied once it has been sent this many times, so that a copy is seldom in vain. */
const WORTHWHILE = 8;

interface Copy {
  readonly size: number;
  /** The bytes offered to sockets since it last had a file. */
  offered: number;
  fd: number | undefined;
}

/** The kernel's own copies of the steady buffers that are sent most, for `sendfile`. */
export class KernelCopies {
  readonly #copies = new WeakMap<ArrayBufferLike, Copy>();
  /** Those with a file, oldest first. */
  readonly #open = new Set<Copy>();
  #size = 0;

  /** A file that holds the whole buffer behind `bytes`, which are about to be sent, if one does. */
  fileOf(bytes: Uint8Array): number | undefined {
    if (bytes.length < MIN_SIZE || !STEADY_BUFFERS.has(bytes.buffer)) return undefined;
    const { buffer } = bytes;
    let copy = this.#copies.get(buffer);
    if (!copy) {
      this.#copies.set(buffer, copy = { size: buffer.byteLength, offered: 0, fd: undefined });
    }
    if (copy.fd !== undefined || copy.size > CAPACITY) return copy.fd;
    if ((copy.offered += bytes.length) < WORTHWHILE * copy.size) return undefined;
    copy.offered = 0;
    copy.fd = openMemoryFile(new Uint8Array(buffer));
    if (copy.fd === undefined) return undefined;
    Ledger.current?.enter(copy.fd);
    this.#shrinkTo(CAPACITY - copy.size);
    this.#open.add(copy);
    this.#size += copy.size;
    return copy.fd;
  }

  close(): void {
    this.#shrinkTo(0);
  }

  /** Pages that a socket has yet to send outlive their file. */
  #shrinkTo(size: number): void {
    for (const copy of this.#open) {
      if (this.#size <= size) return;
      Ledger.current?.strike(copy.fd!);
      descriptorCalls().close(copy.fd!);
      copy.fd = undefined;
      this.#open.delete(copy);
      this.#size -= copy.size;
    }
  }
}
