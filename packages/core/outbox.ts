import { EMPTY } from "./bytes.ts";
import type { SharedBytes } from "./shared_bytes.ts";

/** Writes of this size gain nothing from waiting for company, and go straight to the transport. */
export const MAX_CORK = 64 * 1024;

/** Small enough to stay in a core's own cache. */
const CAPACITY = 256 * 1024;
const MAX_SEGMENTS = 1 << 20;

// A segment is a run of the outbox's bytes. A connection's segments form a list, and the first
// also holds the list's last segment and its total size.
const START = 0, END = 1, NEXT = 2, LAST = 3, SIZE = 4, FIELDS = 5;
/** What ends a list, in place of the next segment. */
const NONE = -1, LENT = -2;

/** A connection, as its outbox sees it. */
export interface Corked {
  /** Its first segment, or -1 while it has none. */
  cork: number;
  /** Takes its bytes out of the outbox and sends them. */
  uncork(): void;
}

/** Sends many connections' bytes at once, from where they lie. What it leaves goes out as ever. */
export interface Courier {
  /** An owner may be listed twice, or have no bytes left. It must not write to the outbox. */
  carry(outbox: Outbox, owners: readonly Corked[]): void;
}

/**
 * Where all connections' writes wait for the end of the turn, so that each makes one system call.
 * A shared message lies here once, and messages that lie side by side are sent as one run: a burst
 * of publishes reaches every subscriber's socket with no copy for any of them.
 */
export class Outbox {
  /** The memory. With `start`, it is the span that `reserve` lends. */
  readonly bytes: Uint8Array = new Uint8Array(CAPACITY);
  /** Where the free part of `bytes` starts. */
  start = 0;
  /** What sends for many connections at once, if the driver can. */
  courier: Courier | undefined;
  #segments = new Int32Array(FIELDS * 256);
  #segmentsEnd = 0;
  readonly #owners: Corked[] = [];
  #gathered = EMPTY;
  #lastShared: SharedBytes | undefined;
  #lastSharedAt = 0;
  readonly #sharedAt = new Map<SharedBytes, number>();

  /** Whether any connection has written since the last flush. */
  get dirty(): boolean {
    return this.#segmentsEnd > 0;
  }

  /** Makes sure that `size` bytes, at most `MAX_CORK`, fit at `start`. */
  makeRoom(size: number): void {
    if (this.start + size > CAPACITY || this.#segmentsEnd >= FIELDS * MAX_SEGMENTS) this.flush();
  }

  /** Gives the bytes from `start` to `end` to `owner`, and returns how many it now has here. */
  commit(owner: Corked, end: number): number {
    const start = this.start;
    this.start = end;
    return this.#link(owner, start, end);
  }

  /** Gives `owner` shared bytes that there is room for, and returns how many it now has here. */
  share(owner: Corked, shared: SharedBytes): number {
    if (shared !== this.#lastShared) {
      this.#lastSharedAt = this.#sharedAt.get(shared) ?? this.#store(shared);
      this.#lastShared = shared;
    }
    return this.#link(owner, this.#lastSharedAt, this.#lastSharedAt + shared.bytes.length);
  }

  /** How many bytes `owner` has here. */
  sizeOf(owner: Corked): number {
    return owner.cork < 0 ? 0 : this.#segments[owner.cork + SIZE];
  }

  /**
   * Where the bytes of `owner` start, if they are one run, or else -1. It answers once for a run, so
   * that an owner which is listed twice is not sent twice.
   */
  lend({ cork }: Corked): number {
    const segments = this.#segments;
    if (cork < 0 || segments[cork + NEXT] !== NONE) return -1;
    segments[cork + NEXT] = LENT;
    return segments[cork + START];
  }

  /** Removes the first `count` bytes of the run that was lent. */
  consume(owner: Corked, count: number): void {
    this.#segments[owner.cork + START] += count;
    if ((this.#segments[owner.cork + SIZE] -= count) === 0) owner.cork = -1;
  }

  /** Removes the bytes of `owner`, which has some. They are valid until the next call here. */
  take(owner: Corked): Uint8Array {
    const segments = this.#segments;
    const first = owner.cork;
    owner.cork = -1;
    if (segments[first + NEXT] < 0) {
      return this.bytes.subarray(segments[first + START], segments[first + END]);
    }
    if (this.#gathered === EMPTY) this.#gathered = new Uint8Array(2 * MAX_CORK);
    let size = 0;
    for (let at = first; at >= 0; at = segments[at + NEXT]) {
      const run = this.bytes.subarray(segments[at + START], segments[at + END]);
      this.#gathered.set(run, size);
      size += run.length;
    }
    return this.#gathered.subarray(0, size);
  }

  /** Sends every connection's bytes, and starts afresh. */
  flush(): void {
    const owners = this.#owners;
    this.courier?.carry(this, owners);
    for (let i = 0; i < owners.length; i++) owners[i].uncork();
    while (owners.length > 0) owners.pop();
    this.start = this.#segmentsEnd = 0;
    if (this.#lastShared) this.#sharedAt.clear();
    this.#lastShared = undefined;
  }

  #store(shared: SharedBytes): number {
    const at = this.start;
    this.bytes.set(shared.bytes, at);
    this.start += shared.bytes.length;
    this.#sharedAt.set(shared, at);
    return at;
  }

  #link(owner: Corked, start: number, end: number): number {
    if (owner.cork < 0) {
      const first = owner.cork = this.#addSegment(start, end);
      this.#owners.push(owner);
      this.#segments[first + LAST] = first;
      return this.#segments[first + SIZE] = end - start;
    }
    const last = this.#segments[owner.cork + LAST];
    if (this.#segments[last + END] === start) {
      this.#segments[last + END] = end;
    } else {
      const added = this.#addSegment(start, end);
      this.#segments[last + NEXT] = this.#segments[owner.cork + LAST] = added;
    }
    return this.#segments[owner.cork + SIZE] += end - start;
  }

  #addSegment(start: number, end: number): number {
    const at = this.#segmentsEnd;
    if (at === this.#segments.length) {
      const grown = new Int32Array(2 * at);
      grown.set(this.#segments);
      this.#segments = grown;
    }
    this.#segmentsEnd += FIELDS;
    this.#segments[at + START] = start;
    this.#segments[at + END] = end;
    this.#segments[at + NEXT] = NONE;
    return at;
  }
}
