// io_uring(7), as a way to make many socket calls at the price of one. Its structures and call
// numbers are the same on x64 and arm64.

import { Errno, errno } from "./errno.ts";
import { descriptorCalls, lazyLibc } from "./libc.ts";
import { Sock } from "./socket.ts";

const SYS_io_uring_setup = 425, SYS_io_uring_enter = 426;
const IORING_SETUP_SINGLE_ISSUER = 1 << 12, IORING_SETUP_DEFER_TASKRUN = 1 << 13;
const IORING_ENTER_GETEVENTS = 1, IORING_OFF_SQES = 0x10000000;
const IORING_OP_SEND = 26, IORING_OP_RECV = 27;
const PROT_READ = 1, PROT_WRITE = 2, MAP_SHARED = 1, MSG_DONTWAIT = 0x40;

// Places in `struct io_uring_params`, `io_uring_sqe` and `io_uring_cqe`, in 32-bit words.
const FLAGS = 2, SQ_HEAD = 10, SQ_TAIL = 11, SQ_ARRAY = 16, CQ_HEAD = 20, CQ_TAIL = 21, CQES = 25;
const SQE_FD = 1, SQE_ADDR = 4, SQE_LEN = 6, SQE_MSG_FLAGS = 7, SQE_USER_DATA = 8, CQE_RES = 2;
const PARAMS_WORDS = 30, SQE_WORDS = 16, CQE_WORDS = 4;

/** The most calls in a batch. The kernel makes room for twice as many results. */
export const BATCH_SIZE = 64;

const libc = lazyLibc({
  io_uring_setup: { name: "syscall", parameters: ["u32", "u32", "buffer"], result: "i32" },
  io_uring_enter: {
    name: "syscall",
    parameters: ["u32", "u32", "u32", "u32", "u32", "pointer", "pointer"],
    result: "i32",
  },
  mmap: { parameters: ["pointer", "u32", "i32", "i32", "i32", "u32"], result: "pointer" },
  munmap: { parameters: ["buffer", "u32"], result: "i32" },
});

type Words = Int32Array<ArrayBuffer>;

function map(fd: number, size: number, offset: number): Words | undefined {
  const access = PROT_READ | PROT_WRITE;
  const pointer = libc().mmap(null, size, access, MAP_SHARED, fd, offset);
  if (BigInt.asIntN(64, Deno.UnsafePointer.value(pointer)) === -1n) return undefined;
  return new Int32Array(Deno.UnsafePointerView.getArrayBuffer(pointer!, size));
}

function unmap(words: Words | undefined): void {
  if (words) libc().munmap(words, words.byteLength);
}

/**
 * Sends or receives on many sockets in one system call. No call may wait, so all are over when
 * `run` returns: the kernel never holds a buffer or a socket of ours, and the queues need no
 * memory barriers.
 */
export class SocketBatch {
  /** The ring's descriptor. */
  readonly fd: number;
  readonly #enter = libc().io_uring_enter;
  readonly #rings: Words;
  readonly #entries: Words;
  /** Where each field of the rings is, in words. */
  readonly #at: Words;
  #operation = 0;
  #flags = 0;
  #base = 0;
  #count = 0;

  /** Nothing, where the kernel is older than 6.1 or a sandbox forbids it. */
  static open(): SocketBatch | undefined {
    const params = new Int32Array(PARAMS_WORDS);
    params[FLAGS] = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
    const fd = libc().io_uring_setup(SYS_io_uring_setup, BATCH_SIZE, params);
    if (fd < 0) return undefined;
    const rings = map(fd, params[SQ_ARRAY] + 4 * BATCH_SIZE, 0);
    const entries = map(fd, 4 * SQE_WORDS * BATCH_SIZE, IORING_OFF_SQES);
    if (rings && entries) return new SocketBatch(fd, params, rings, entries);
    unmap(rings);
    unmap(entries);
    descriptorCalls().close(fd);
  }

  private constructor(fd: number, params: Words, rings: Words, entries: Words) {
    this.fd = fd;
    this.#rings = rings;
    this.#entries = entries;
    this.#at = params.map((offset) => offset / 4);
    for (let i = 0; i < BATCH_SIZE; i++) rings[this.#at[SQ_ARRAY] + i] = i;
  }

  /** Starts a batch of calls on parts of `memory`. Nothing else may run until `run` has returned. */
  begin(call: "send" | "recv", memory: Uint8Array): void {
    const pointer = Deno.UnsafePointer.of(memory as Uint8Array<ArrayBuffer>);
    this.#base = Number(Deno.UnsafePointer.value(pointer));
    this.#operation = call === "send" ? IORING_OP_SEND : IORING_OP_RECV;
    this.#flags = call === "send" ? MSG_DONTWAIT | Sock.MSG_NOSIGNAL : MSG_DONTWAIT;
    this.#count = 0;
  }

  /** Adds a call on `size` bytes at `start` in the memory. */
  add(fd: number, start: number, size: number): void {
    const entries = this.#entries, address = this.#base + start;
    const at = SQE_WORDS * ((this.#rings[this.#at[SQ_HEAD]] + this.#count) & (BATCH_SIZE - 1));
    entries[at] = this.#operation;
    entries[at + SQE_FD] = fd;
    entries[at + SQE_ADDR] = address;
    entries[at + SQE_ADDR + 1] = address / 2 ** 32;
    entries[at + SQE_LEN] = size;
    entries[at + SQE_MSG_FLAGS] = this.#flags;
    entries[at + SQE_USER_DATA] = this.#count++;
  }

  /**
   * Makes the calls. Each one's result is its count or its errno negated, and that of a call which
   * the kernel would not take is `-ECANCELED`.
   */
  run(results: Int32Array): void {
    const rings = this.#rings, at = this.#at, count = this.#count;
    results.fill(-Errno.ECANCELED, 0, count);
    rings[at[SQ_TAIL]] = rings[at[SQ_HEAD]] + count;
    let owed = Math.max(this.#call(count, count), 0);
    rings[at[SQ_TAIL]] = rings[at[SQ_HEAD]];
    do {
      for (; rings[at[CQ_HEAD]] !== rings[at[CQ_TAIL]]; owed--) {
        const entry = at[CQES] + CQE_WORDS * (rings[at[CQ_HEAD]]++ & (2 * BATCH_SIZE - 1));
        results[rings[entry]] = rings[entry + CQE_RES];
      }
    } while (owed > 0 && (this.#call(0, owed) >= 0 || errno() === Errno.EINTR));
  }

  /** It is the last call, as its memory goes too. */
  close(): void {
    unmap(this.#rings);
    unmap(this.#entries);
    descriptorCalls().close(this.fd);
  }

  #call(submit: number, awaited: number): number {
    const flags = IORING_ENTER_GETEVENTS;
    return this.#enter(SYS_io_uring_enter, this.fd, submit, awaited, flags, null, null);
  }
}
