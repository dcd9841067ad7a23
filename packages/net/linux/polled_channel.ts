import { setImmediate } from "node:timers/promises";
import {
  descriptorCalls,
  EpollEvent,
  Errno,
  errno,
  NONBLOCK,
  setStatusFlags,
  statusFlags,
  SystemError,
} from "@netrole/sys/internal";
import type { Channel } from "../channel.ts";
import type { Poller } from "./poller.ts";

const { IN, OUT, ERR, HUP } = EpollEvent;
const O_ACCMODE = 3, O_RDONLY = 0, O_WRONLY = 1;
const READ_SIZE = 64 * 1024;

/** A channel on epoll. */
export interface PolledChannel extends Channel {
  /** Makes reading end once nothing more waits, though a writer may still be there. */
  endWhenEmpty(): void;
}

/** A pipe, FIFO, terminal or other device on epoll, as a channel. It owns `fd`, even if it throws. */
export function polledChannel(poller: Poller, fd: number): PolledChannel {
  const libc = descriptorCalls();
  const flags = statusFlags(fd);
  const waiting = new Map<number, () => void>();
  let closed = false;
  let ending = false;
  let pollable = true;
  try {
    poller.watch(fd, 0, (_fd, events) => {
      if (waiting.size === 0) poller.mute(fd);
      for (const [event, resume] of waiting) {
        if (!(events & (event | ERR | HUP))) continue;
        waiting.delete(event);
        poller.want(fd, event, false);
        resume();
      }
    });
  } catch (error) {
    // epoll refuses what is always ready, such as a regular file.
    if ((error as SystemError).code !== "EPERM") {
      libc.close(fd);
      throw error;
    }
    pollable = false;
  }
  // Whoever shares the open file, as standard input and output share a terminal, may undo this.
  let wasBlocking = false;
  const unblock = (): void => {
    const now = statusFlags(fd);
    if (now & NONBLOCK) return;
    wasBlocking = true;
    setStatusFlags(fd, now | NONBLOCK);
  };
  unblock();

  // Waiting comes first, because a FIFO that has not yet had a writer reads as ended.
  const transfer = async (call: "read" | "write", bytes: Uint8Array): Promise<number> => {
    const event = call === "read" ? IN : OUT;
    for (;;) {
      const last = ending && call === "read";
      const wait = pollable && !last;
      if (wait) poller.want(fd, event, true);
      await (wait ? new Promise<void>((go) => waiting.set(event, go)) : setImmediate());
      if (closed) return 0;
      unblock();
      const count = libc[call](fd, bytes, bytes.length);
      if (count >= 0) return count;
      if (errno() !== Errno.EAGAIN && errno() !== Errno.EINTR) throw new SystemError(call);
      if (last && errno() === Errno.EAGAIN) return 0;
    }
  };
  let buffer: Uint8Array | undefined;
  const read = async (): Promise<Uint8Array | undefined> => {
    const count = await transfer("read", buffer ??= new Uint8Array(READ_SIZE));
    return count > 0 ? buffer.subarray(0, count) : undefined;
  };

  return {
    read: (flags & O_ACCMODE) === O_WRONLY ? undefined : read,
    write: (flags & O_ACCMODE) === O_RDONLY ? undefined : (bytes) => transfer("write", bytes),
    setRef: (ref) => void (pollable && poller.setRef(fd, ref)),
    endWhenEmpty(): void {
      ending = true;
      waiting.get(IN)?.();
    },
    close(): void {
      closed = true;
      poller.unwatch(fd);
      // Other processes may share these flags, as a shell shares those of its terminal.
      if (wasBlocking) setStatusFlags(fd, flags & ~NONBLOCK);
      libc.close(fd);
    },
  };
}
