import { check, Errno, errno, SystemError } from "./errno.ts";
import { CLOEXEC, descriptorCalls, lazyLibc } from "./libc.ts";

/** Event bits of <sys/epoll.h>. */
export const EpollEvent = { IN: 0x1, OUT: 0x4, ERR: 0x8, HUP: 0x10 } as const;

const ADD = 1, DELETE = 2, MODIFY = 3;
const BATCH = 1024;

const epollCalls = lazyLibc({
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  poll: { parameters: ["buffer", "u32", "i32"], result: "i32", nonblocking: true },
});

/** An epoll set. Each entry carries its descriptor and a tag of the caller's. */
export class Epoll {
  readonly #libc = epollCalls();
  readonly #fd = check("epoll_create1", this.#libc.epoll_create1(CLOEXEC));
  // `struct epoll_event` is packed on x64 alone: elsewhere its 64-bit data is aligned.
  readonly #data = Deno.build.arch === "x86_64" ? 1 : 2;
  readonly #stride = this.#data + 2;
  readonly #entry = new Int32Array(this.#stride);
  readonly #ready = new Int32Array(this.#stride * BATCH);
  readonly #pollfd = Int32Array.of(this.#fd, EpollEvent.IN);

  get fd(): number {
    return this.#fd;
  }

  add(fd: number, events: number, tag: number): void {
    this.#control(ADD, fd, events, tag);
  }

  modify(fd: number, events: number, tag: number): void {
    this.#control(MODIFY, fd, events, tag);
  }

  delete(fd: number): void {
    this.#control(DELETE, fd, 0, 0);
  }

  /** Blocks for up to `timeout` milliseconds, and returns how many entries are ready. */
  wait(timeout: number): number {
    const count = this.#libc.epoll_wait(this.#fd, this.#ready, BATCH, timeout);
    if (count < 0 && errno() !== Errno.EINTR) throw new SystemError("epoll_wait");
    return Math.max(count, 0);
  }

  eventsAt(index: number): number {
    return this.#ready[index * this.#stride];
  }

  fdAt(index: number): number {
    return this.#ready[index * this.#stride + this.#data];
  }

  tagAt(index: number): number {
    return this.#ready[index * this.#stride + this.#data + 1];
  }

  /** Waits on another thread until `wait` is worth calling. */
  readable(): Promise<unknown> {
    return this.#libc.poll(this.#pollfd, 1, -1);
  }

  close(): void {
    descriptorCalls().close(this.#fd);
  }

  #control(operation: number, fd: number, events: number, tag: number): void {
    this.#entry[0] = events;
    this.#entry[this.#data] = fd;
    this.#entry[this.#data + 1] = tag;
    check("epoll_ctl", this.#libc.epoll_ctl(this.#fd, operation, fd, this.#entry));
  }
}
