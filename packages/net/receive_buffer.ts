import { markAsUntransferable } from "node:worker_threads";

/**
 * Memory that many connections read into, and whose views are lent to handlers. It refuses to be
 * transferred, which would take it from them all while native code still writes to it.
 */
export function receiveBuffer(size: number): Uint8Array {
  const buffer = new ArrayBuffer(size);
  markAsUntransferable(buffer);
  return new Uint8Array(buffer);
}
