import { Buffer } from "node:buffer";
import { writeUtf8 } from "@netrole/core/internal";
import { badArgument } from "./errors.ts";
import { MAX_MESSAGE_SIZE } from "./limits.ts";

const INITIAL_SIZE = 16 * 1024;
/** A writer that has grown past this is let go rather than used again. */
const MAX_KEPT = 1024 * 1024;

let spare: Writer | undefined;

/**
 * Builds one message's body. That cannot be done in the connection's own buffer: its size is not
 * known until the end, and a getter in the caller's values may send something meanwhile.
 */
export class Writer {
  bytes: Uint8Array = new Uint8Array(INITIAL_SIZE);
  view: DataView = new DataView(this.bytes.buffer);
  at = 0;
  little = true;
  /** The descriptors that the body names, in order, if it names any. */
  descriptors: number[] | undefined;

  /** An empty writer. It is the thread's spare one, unless that is out. */
  static borrow(little: boolean): Writer {
    const writer = spare ?? new Writer();
    spare = undefined;
    writer.at = 0;
    writer.little = little;
    writer.descriptors = undefined;
    return writer;
  }

  giveBack(): void {
    if (this.bytes.length <= MAX_KEPT) spare = this;
  }

  /** Pads to `boundary`, claims `size` bytes and returns their place. `bytes` and `view` may move. */
  claim(boundary: number, size: number): number {
    const start = (this.at + boundary - 1) & -boundary;
    if (start + size > this.bytes.length) this.#grow(start + size);
    for (let at = this.at; at < start; at++) this.bytes[at] = 0;
    this.at = start + size;
    return start;
  }

  uint8(value: number): void {
    const at = this.claim(1, 1);
    this.bytes[at] = value;
  }

  uint16(value: number): void {
    const at = this.claim(2, 2);
    this.view.setUint16(at, value, this.little);
  }

  uint32(value: number): void {
    const at = this.claim(4, 4);
    this.view.setUint32(at, value, this.little);
  }

  string(text: string): void {
    const most = text.length < 1024 ? 3 * text.length : Buffer.byteLength(text);
    const at = this.claim(4, 4 + most + 1);
    const end = writeUtf8(this.bytes, at + 4, text);
    this.view.setUint32(at, end - at - 4, this.little);
    this.bytes[end] = 0;
    this.at = end + 1;
  }

  /** Writes a signature that is known to be valid. */
  signature(text: string): void {
    const at = this.claim(1, text.length + 2);
    this.bytes[at] = text.length;
    this.bytes[writeUtf8(this.bytes, at + 1, text)] = 0;
  }

  #grow(needed: number): void {
    if (needed > MAX_MESSAGE_SIZE) throw tooLarge();
    const size = Math.min(Math.max(needed + 1024, 2 * this.bytes.length), MAX_MESSAGE_SIZE);
    const grown = new Uint8Array(size);
    grown.set(this.bytes.subarray(0, this.at));
    this.bytes = grown;
    this.view = new DataView(grown.buffer);
  }
}

export function tooLarge(): Error {
  return badArgument("The message is over D-Bus's limit of 128 MiB. Split it, or pass a file.");
}
