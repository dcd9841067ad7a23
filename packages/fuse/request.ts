import { readUint32LE } from "@netrole/core/internal";
import { FilesystemError } from "./errno.ts";
import type { Awaitable, OpenCall } from "./filesystem.ts";
import type { Node } from "./nodes.ts";
import type { Session } from "./session.ts";
import { type Reader, u64At } from "./wire.ts";

/** How one opcode is served. One that returns with no reply sent has succeeded with no data. */
export interface Operation {
  run(session: Session, request: Request, body: Reader): Awaitable<void>;
  /** It changes the filesystem, so that attributes read before it may be out of date. */
  readonly changes?: boolean;
  /** It may wait for another process for any time, so a rename does not wait for it. */
  readonly lingers?: boolean;
  /** The nodes whose paths it changes. */
  moves?(session: Session, request: Request, body: Reader): (Node | undefined)[];
}

/** One request of the kernel, which is also the `Call` that the filesystem sees. */
export class Request implements OpenCall {
  readonly opcode: number;
  readonly unique: number;
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  readonly node: Node;
  readonly operation: Operation;
  moves: Node[] | undefined;
  answered = false;
  directIo: boolean | undefined;
  keepCache: boolean | undefined;
  nonseekable: boolean | undefined;
  #controller: AbortController | undefined;

  constructor(message: Uint8Array, node: Node, operation: Operation) {
    this.opcode = readUint32LE(message, 4);
    this.unique = u64At(message, 8);
    this.uid = readUint32LE(message, 24);
    this.gid = readUint32LE(message, 28);
    this.pid = readUint32LE(message, 32);
    this.node = node;
    this.operation = operation;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: FilesystemError): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}

/** Answers `ENOSYS` if the filesystem lacks the operation that `method` is. */
export function need(method: unknown): asserts method {
  if (!method) throw new FilesystemError("ENOSYS");
}

/** Refuses a place in a file that a number cannot hold exactly. */
export function checkExtent(end: number): void {
  if (end > Number.MAX_SAFE_INTEGER) throw new FilesystemError("EFBIG");
}

/** What a filesystem returned as a count of at most `most`. Anything else is its bug. */
export function checkCount(operation: string, count: number, most: number): number {
  if (Number.isInteger(count) && count >= 0 && count <= most) return count;
  throw new TypeError(`"${operation}" must return a number from 0 to ${most}, not ${count}.`);
}
