import { copyBytes } from "@netrole/core/internal";
import { Opcode } from "./protocol.ts";
import type { Request } from "./request.ts";

/** Whether `mover` changes a path that `other` uses. */
function disturbs(mover: Request, other: Request): boolean {
  return mover.moves!.some((moved) => other.node.isWithin(moved));
}

/**
 * Decides when a request may start. A path is worked out as its request starts, so nothing beneath
 * a name may be under way while that name is renamed. The kernel bounds what waits here: one request
 * for each calling thread, and `maxBackground` of its own.
 */
export class Admission {
  readonly #maxConcurrent: number;
  readonly #start: (request: Request, message: Uint8Array) => void;
  readonly #running = new Map<number, Request>();
  readonly #waiting = new Map<Request, Uint8Array>();
  readonly #movers = new Set<Request>();
  #counted = 0;
  #admitting = false;

  constructor(maxConcurrent: number, start: (request: Request, message: Uint8Array) => void) {
    this.#maxConcurrent = maxConcurrent;
    this.#start = start;
  }

  get idle(): boolean {
    return this.#running.size === 0 && this.#waiting.size === 0;
  }

  find(unique: number): Request | undefined {
    return this.#running.get(unique) ?? this.#waiting.keys().find((it) => it.unique === unique);
  }

  /** Starts `request` now, or later with a copy of `message`. */
  enter(request: Request, message: Uint8Array): void {
    if (request.moves) this.#movers.add(request);
    if (this.#mayStart(request)) this.#run(request, message);
    else this.#waiting.set(request, copyBytes(message));
  }

  leave(request: Request): void {
    this.#running.delete(request.unique);
    if (request.opcode !== Opcode.SETLKW) this.#counted--;
    if (request.moves) this.#movers.delete(request);
    if (this.#waiting.size === 0 || this.#admitting) return;
    this.#admitting = true;
    for (const [next, message] of this.#waiting) {
      if (this.#counted >= this.#maxConcurrent) break;
      if (!this.#mayStart(next)) continue;
      this.#waiting.delete(next);
      this.#run(next, message);
    }
    this.#admitting = false;
  }

  /** Drops what has not started, and returns that with all that has. */
  close(): Request[] {
    const all = [...this.#running.values(), ...this.#waiting.keys()];
    this.#waiting.clear();
    return all;
  }

  #run(request: Request, message: Uint8Array): void {
    this.#running.set(request.unique, request);
    // A wait for a lock must leave room for the request that ends that lock.
    if (request.opcode !== Opcode.SETLKW) this.#counted++;
    this.#start(request, message);
  }

  #mayStart(request: Request): boolean {
    if (this.#counted >= this.#maxConcurrent) return false;
    if (this.#movers.size === 0) return true;
    for (const mover of this.#movers) {
      const isAhead = mover.unique < request.unique || this.#running.has(mover.unique);
      if (isAhead && disturbs(mover, request)) return false;
    }
    return !request.moves ||
      !this.#running.values().some((it) => !it.operation.lingers && disturbs(request, it));
  }
}
