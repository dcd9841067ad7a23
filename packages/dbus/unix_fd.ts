import { UsageError } from "@netrole/core";
import { closeDescriptor } from "@netrole/net/internal";
import { ffiObstacle } from "@netrole/sys/internal";
import { badArgument, describe } from "./errors.ts";
import { Variant } from "./variant.ts";

/** Why each descriptor that this package closed is closed, for whoever tries to use it. */
const whyClosed = new WeakMap<UnixFd, string>();
const NONE = -1;

/**
 * An open file descriptor: D-Bus's `h`. One that a handler receives is closed when the handler has
 * finished, unless it calls `take`. Sending one hands it over; send its `fd` to keep it.
 */
export class UnixFd implements Disposable {
  #fd: number;

  /** Takes ownership of `fd`. It needs the Linux driver's FFI. */
  constructor(fd: number) {
    if (!Number.isInteger(fd) || fd < NONE || fd >= 2 ** 31) {
      throw badArgument(`${describe(fd)} is not a file descriptor.`);
    }
    const obstacle = fd === NONE ? undefined : ffiObstacle();
    if (obstacle) throw new UsageError("unsupported", `Cannot pass descriptors: ${obstacle}.`);
    this.#fd = fd;
  }

  /** Whether it no longer holds a descriptor. */
  get closed(): boolean {
    return this.#fd === NONE;
  }

  /** The descriptor's number. It throws once that is closed or taken. */
  get fd(): number {
    if (!this.closed) return this.#fd;
    const why = whyClosed.get(this) ?? "it was closed, taken or sent";
    throw new UsageError("invalid_state", `The descriptor cannot be used: ${why}.`);
  }

  /** Gives up the descriptor, which is then the caller's to close. */
  take(): number {
    const { fd } = this;
    this.#fd = NONE;
    return fd;
  }

  /** Closes the descriptor, if it still holds it. */
  close(): void {
    if (!this.closed) closeDescriptor(this.take());
  }

  /** Closes the descriptor, if it still holds it. */
  [Symbol.dispose](): void {
    this.close();
  }
}

/** Closes `descriptor`, and notes `why`. */
export function revoke(descriptor: UnixFd, why: string): void {
  if (descriptor.closed) return;
  descriptor.close();
  whyClosed.set(descriptor, why);
}

/** What stands for a descriptor that a message names but did not bring. */
export const MISSING: UnixFd = new UnixFd(NONE);
whyClosed.set(MISSING, "the message names it, but it did not come with the message");

/** Every descriptor that can be reached from a value. */
export function descriptorsIn(value: unknown): Set<UnixFd> {
  const found = new Set<UnixFd>();
  // A set's iterator reaches what is added meanwhile, and a value that holds itself adds nothing.
  const containers = new Set<unknown>([value]);
  for (const next of containers) {
    if (next instanceof UnixFd) found.add(next);
    else if (next instanceof Variant) containers.add(next.value);
    else if (next instanceof Map) next.forEach((item, key) => containers.add(key).add(item));
    else if (typeof next === "object" && next !== null && !ArrayBuffer.isView(next)) {
      for (const item of Object.values(next)) if (typeof item === "object") containers.add(item);
    }
  }
  return found;
}
