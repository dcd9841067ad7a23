import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import { Sock } from "./socket.ts";

const libc = lazyLibc({
  sendmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
});

/** The most descriptors that Linux passes in one call. */
export const SCM_MAX_FD = 253;

const SCM_RIGHTS = 1, MSG_CTRUNC = 8, MSG_CMSG_CLOEXEC = 0x40000000, F_DUPFD_CLOEXEC = 1030;

// One block holds a `msghdr`, its `iovec` and its control data. These are indexes of 32-bit words.
const MSG_IOV = 4, MSG_IOVLEN = 6, MSG_CONTROL = 8, MSG_CONTROLLEN = 10, MSG_FLAGS = 12;
const IOV_BASE = 14, IOV_LEN = 16, CONTROL = 18;
// A `cmsghdr`, from its own start.
const CMSG_LEVEL = 2, CMSG_TYPE = 3, CMSG_DATA = 4;
/** Room for all the descriptors, and for any other control message that comes before them. */
const CONTROL_WORDS = 512;

/** A copy of `fd` that child processes do not inherit. */
export function duplicateDescriptor(fd: number): number {
  return check("fcntl", libc().fcntl(fd, F_DUPFD_CLOEXEC, 3));
}

/** A `struct msghdr` that carries bytes and descriptors over a Unix socket, as unix(7) has it. */
export class RightsMessage {
  /** Whether the kernel dropped descriptors in the last `receive`, for want of room. */
  truncated = false;
  readonly #libc = libc();
  readonly #words = new Int32Array(CONTROL + CONTROL_WORDS);
  readonly #pointers = new BigUint64Array(this.#words.buffer);
  #bytes: Uint8Array | undefined;

  constructor() {
    const base = addressOf(this.#words);
    this.#pointers[MSG_IOV / 2] = base + BigInt(4 * IOV_BASE);
    this.#pointers[MSG_CONTROL / 2] = base + BigInt(4 * CONTROL);
    this.#words[MSG_IOVLEN] = 1;
  }

  /** Like `send`. The descriptors have gone if, and only if, any byte has. */
  send(fd: number, bytes: Uint8Array, descriptors: readonly number[]): number {
    const words = this.#words;
    this.#point(bytes);
    words[CONTROL] = words[MSG_CONTROLLEN] = 4 * (CMSG_DATA + descriptors.length);
    words[CONTROL + CMSG_LEVEL] = Sock.SOL_SOCKET;
    words[CONTROL + CMSG_TYPE] = SCM_RIGHTS;
    words.set(descriptors, CONTROL + CMSG_DATA);
    const sent = this.#libc.sendmsg(fd, words, Sock.MSG_NOSIGNAL);
    this.#bytes = undefined;
    return sent;
  }

  /** Like `recv`. Descriptors that came with the bytes are added to `descriptors`. */
  receive(fd: number, bytes: Uint8Array, descriptors: number[]): number {
    const words = this.#words;
    if (bytes !== this.#bytes) this.#point(bytes);
    words[MSG_CONTROLLEN] = 4 * CONTROL_WORDS;
    const count = this.#libc.recvmsg(fd, words, MSG_CMSG_CLOEXEC);
    this.truncated = count >= 0 && (words[MSG_FLAGS] & MSG_CTRUNC) !== 0;
    const end = count < 0 ? CONTROL : CONTROL + (words[MSG_CONTROLLEN] >> 2);
    for (let at = CONTROL; at + CMSG_DATA <= end; at += ((words[at] + 7) >> 3) * 2) {
      const isRights = words[at + CMSG_LEVEL] === Sock.SOL_SOCKET &&
        words[at + CMSG_TYPE] === SCM_RIGHTS;
      if (isRights) descriptors.push(...words.subarray(at + CMSG_DATA, at + (words[at] >> 2)));
    }
    return count;
  }

  #point(bytes: Uint8Array): void {
    this.#bytes = bytes;
    this.#pointers[IOV_BASE / 2] = addressOf(bytes);
    this.#words[IOV_LEN] = bytes.length;
  }
}

function addressOf(view: ArrayBufferView): bigint {
  // Asking for `buffer` moves a small array off V8's heap, where it could change place.
  const start = Deno.UnsafePointer.of(view.buffer as ArrayBuffer);
  return Deno.UnsafePointer.value(start) + BigInt(view.byteOffset);
}
