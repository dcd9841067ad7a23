import { check, Errno, errno, SystemError } from "./errno.ts";
import { CLOEXEC, descriptorCalls, lazyLibc } from "./libc.ts";
import { ARM } from "./library.ts";

/** Event bits of <sys/epoll.h>. */
export const EpollEvent = { IN: 0x1, OUT: 0x4, ERR: 0x8, HUP: 0x10 } as const;

const ADD = 1, DELETE = 2, MODIFY = 3;
const BATCH = 1024;
// `struct epoll_event` in 32-bit words. It is packed on x64 alone: on arm64 its data is aligned.
const DATA = ARM ? 2 : 1, STRIDE = ARM ? 4 : 3;

const epollCalls = lazyLibc({
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  poll: { parameters: ["buffer", "u32", "i32"], result: "i32", nonblocking: true },
});

/** An epoll set. Each entry carries its descriptor and a tag of the caller's. */
export class Epoll {
  readonly #libc = epollCalls();
  #fd = check("epoll_create1", this.#libc.epoll_create1(CLOEXEC));
  readonly #entry = new Int32Array(STRIDE);
  readonly #ready = new Int32Array(STRIDE * BATCH);
  readonly #pollfd = Int32Array.of(this.#fd, EpollEvent.IN);

  /** Its own descriptor, which is readable while any that it watches is ready. */
  get fd(): number {
    return this.#fd;
  }

  /** Watches `fd` for `events`. `tag` comes back with each report. */
  add(fd: number, events: number, tag: number): void {
    this.#control(ADD, fd, events, tag);
  }

  /** Replaces the events and the tag of `fd`. */
  modify(fd: number, events: number, tag: number): void {
    this.#control(MODIFY, fd, events, tag);
  }

  /** Stops watching `fd`. */
  delete(fd: number): void {
    this.#control(DELETE, fd, 0, 0);
  }

  /** Blocks for up to `timeout` milliseconds, and returns how many are ready, up to `most`. */
  wait(timeout: number, most: number = BATCH): number {
    const count = this.#libc.epoll_wait(this.#fd, this.#ready, Math.min(most, BATCH), timeout);
    if (count < 0 && errno() !== Errno.EINTR) throw new SystemError("epoll_wait");
    return Math.max(count, 0);
  }

  /** The events of a report from the last `wait`. */
  eventsAt(index: number): number {
    return this.#ready[index * STRIDE];
  }

  /** The descriptor of a report from the last `wait`. */
  fdAt(index: number): number {
    return this.#ready[index * STRIDE + DATA];
  }

  /** The tag of a report from the last `wait`. */
  tagAt(index: number): number {
    return this.#ready[index * STRIDE + DATA + 1];
  }

  /** Waits on another thread until `wait` is worth calling. */
  readable(): Promise<unknown> {
    return this.#libc.poll(this.#pollfd, 1, -1);
  }

  /** Later calls fail with EBADF, as the number may by then be another set's. */
  close(): void {
    descriptorCalls().close(this.#fd);
    this.#fd = -1;
  }

  #control(operation: number, fd: number, events: number, tag: number): void {
    this.#entry[0] = events;
    this.#entry[DATA] = fd;
    this.#entry[DATA + 1] = tag;
    check("epoll_ctl", this.#libc.epoll_ctl(this.#fd, operation, fd, this.#entry));
  }
}
