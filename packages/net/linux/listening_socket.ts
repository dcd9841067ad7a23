import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { type Address, formatAddress, Sul } from "@netrole/core";
import type { Adopt, Binding, Loop } from "@netrole/core/internal";
import {
  CLOEXEC,
  descriptorCalls,
  EpollEvent,
  Errno,
  errno,
  NONBLOCK,
  socketAddress,
  socketCalls,
  SystemError,
} from "@netrole/sys/internal";
import { systemFailure } from "../system_failure.ts";
import { Ledger } from "./ledger.ts";
import type { Poller } from "./poller.ts";
import { type Sockets, toAddress } from "./sockets.ts";

/** The most that one turn accepts, so that a flood of new peers cannot starve the old ones. */
const ACCEPT_BATCH = 128;
/** Microseconds to rest when the system has no room for another socket. */
const REST = 100_000;
/** Microseconds for which a crowded worker leaves new peers to the others. */
const DEFERENCE = 2000;
/** Milliseconds between warnings that there is no room. */
const WARNING_INTERVAL = 60_000;
const EXHAUSTED: readonly number[] = [Errno.EMFILE, Errno.ENFILE, Errno.ENOBUFS, Errno.ENOMEM];

/** The parts of the driver that a listening socket works with. */
export interface Host {
  readonly loop: Loop;
  readonly poller: Poller;
  readonly sockets: Sockets;
}

/** Accepts connections from a descriptor that listens. */
export class ListeningSocket implements Binding {
  readonly address: Address;
  readonly #fd: number;
  readonly #file: string | undefined;
  readonly #loop: Loop;
  readonly #poller: Poller;
  readonly #sockets: Sockets;
  readonly #adopt: Adopt;
  readonly #rest: Sul;
  readonly #accept4 = socketCalls().accept4;
  #warnedAt = -Infinity;
  #closed = false;

  /** The file of an `inherited` socket belongs to whoever bound it. */
  constructor(fd: number, { loop, poller, sockets }: Host, adopt: Adopt, inherited = false) {
    const address = this.address = toAddress(socketAddress(fd, "local")!);
    const isFile = address.transport === "unix" && !address.path.startsWith("@");
    this.#file = isFile && !inherited ? resolve(address.path) : undefined;
    this.#fd = fd;
    this.#loop = loop;
    this.#poller = poller;
    this.#sockets = sockets;
    this.#adopt = adopt;
    this.#rest = new Sul(loop.scheduler, () => this.#resume(), { ref: false });
    poller.watch(fd, EpollEvent.IN, () => this.#accept());
  }

  setRef(ref: boolean): void {
    if (!this.#closed) this.#poller.setRef(this.#fd, ref);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#rest.cancel();
    this.#poller.unwatch(this.#fd);
    descriptorCalls().close(this.#fd);
    try {
      if (this.#file) rmSync(this.#file, { force: true });
    } catch {
      // After privileges are dropped the file may not be ours to remove. The next start replaces it.
    }
  }

  #pause(microseconds: number): void {
    this.#poller.want(this.#fd, EpollEvent.IN, false);
    this.#rest.schedule(microseconds);
  }

  /** Peers that no other worker has taken by now are taken here, however crowded it is. */
  #resume(): void {
    this.#poller.want(this.#fd, EpollEvent.IN, true);
    this.#accept(true);
  }

  #accept(overdue = false): void {
    for (let i = 0; i < ACCEPT_BATCH && !this.#closed; i++) {
      if (!overdue && Ledger.current?.crowded) return this.#pause(DEFERENCE);
      const fd = this.#accept4(this.#fd, null, null, NONBLOCK | CLOEXEC);
      if (fd < 0) return this.#failed(errno());
      const wsi = this.#sockets.adopt(fd, this.#adopt, false);
      if (wsi.state === "connecting") wsi.establish();
    }
  }

  /** Any error but exhaustion belongs to one peer that has already gone, or means "no more". */
  #failed(number: number): void {
    if (!EXHAUSTED.includes(number)) return;
    // The peers stay in the kernel's queue. Asking again at once would only spin.
    this.#pause(REST);
    if (this.#loop.now() - this.#warnedAt < WARNING_INTERVAL) return;
    this.#warnedAt = this.#loop.now();
    const { message } = systemFailure(new SystemError("accept", number));
    this.#loop.log.warn(`Cannot accept on ${formatAddress(this.address)} for now. ${message}`);
  }
}
