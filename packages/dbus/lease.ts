import { descriptorsIn, revoke, UnixFd } from "./unix_fd.ts";

/** The most descriptors that one connection's handlers and queues hold at a time. */
const MAX_LENT = 512;

/** The descriptors of one received message. They close when its last reader has finished. */
export class Lease {
  readonly descriptors: readonly UnixFd[];
  readonly #account: { lent: number };
  #kept: ReadonlySet<UnixFd> | undefined;
  #readers = 1;

  constructor(descriptors: readonly number[], account: { lent: number }) {
    this.descriptors = descriptors.map((fd) => new UnixFd(fd));
    this.#account = account;
    account.lent += descriptors.length;
    if (account.lent > MAX_LENT) {
      this.#revoke(`this connection's handlers already held ${MAX_LENT} when it came`);
    }
  }

  retain(): void {
    this.#readers++;
  }

  /** Leaves open for good those that whoever gets `args` can reach. */
  keep(args: unknown[]): void {
    this.#kept = descriptorsIn(args);
  }

  release(): void {
    if (--this.#readers > 0) return;
    this.#account.lent -= this.descriptors.length;
    this.#revoke('it was only lent. In a handler call take(); for a reply set "keepDescriptors"');
  }

  #revoke(why: string): void {
    for (const descriptor of this.descriptors) {
      if (!this.#kept?.has(descriptor)) revoke(descriptor, why);
    }
  }
}
