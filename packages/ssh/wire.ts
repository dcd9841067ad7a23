/** The data types of RFC 4251 §5, and the numbers of RFC 4250 §4. */

import { isUtf8 } from "node:buffer";
import { concatBytes, decodeUtf8, encodeUtf8, readUint32 } from "@netrole/core/internal";
import { Violation } from "./errors.ts";

/** Message numbers. */
export const Message = {
  DISCONNECT: 1,
  IGNORE: 2,
  UNIMPLEMENTED: 3,
  DEBUG: 4,
  SERVICE_REQUEST: 5,
  SERVICE_ACCEPT: 6,
  EXT_INFO: 7,
  KEXINIT: 20,
  USERAUTH_REQUEST: 50,
  USERAUTH_FAILURE: 51,
  USERAUTH_SUCCESS: 52,
  USERAUTH_BANNER: 53,
  USERAUTH_PK_OK: 60,
  GLOBAL_REQUEST: 80,
  REQUEST_SUCCESS: 81,
  REQUEST_FAILURE: 82,
  CHANNEL_OPEN: 90,
  CHANNEL_OPEN_CONFIRMATION: 91,
  CHANNEL_OPEN_FAILURE: 92,
  CHANNEL_WINDOW_ADJUST: 93,
  CHANNEL_DATA: 94,
  CHANNEL_EXTENDED_DATA: 95,
  CHANNEL_EOF: 96,
  CHANNEL_CLOSE: 97,
  CHANNEL_REQUEST: 98,
  CHANNEL_SUCCESS: 99,
  CHANNEL_FAILURE: 100,
} as const;

/** The reasons for a disconnection that this end gives. */
export const Disconnect = {
  PROTOCOL_ERROR: 2,
  CONNECTION_LOST: 10,
  BY_APPLICATION: 11,
  NO_MORE_AUTH_METHODS_AVAILABLE: 14,
} as const;

/** A `uint32`, a `boolean`, or a `string` of text or bytes. */
export type Field = number | boolean | string | Uint8Array;

/** The fields one after another. */
export function encode(...fields: Field[]): Uint8Array<ArrayBuffer> {
  const uint32 = (n: number): Uint8Array => Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n);
  return concatBytes(fields.flatMap((field) => {
    if (typeof field === "number") return uint32(field);
    if (typeof field === "boolean") return Uint8Array.of(Number(field));
    const bytes = typeof field === "string" ? encodeUtf8(field) : field;
    return [uint32(bytes.length), bytes];
  }));
}

/** Takes fields from the front. Running out is a {@linkcode Violation}. */
export class Reader {
  readonly source: Uint8Array;
  /** How many bytes are taken. */
  at = 0;

  constructor(source: Uint8Array) {
    this.source = source;
  }

  get done(): boolean {
    return this.at === this.source.length;
  }

  byte(): number {
    return this.source[this.#take(1)];
  }

  boolean(): boolean {
    return this.byte() !== 0;
  }

  uint32(): number {
    return readUint32(this.source, this.#take(4));
  }

  bytes(): Uint8Array {
    return this.source.subarray(this.#take(this.uint32()), this.at);
  }

  text(): string {
    return decodeUtf8(this.source, this.#take(this.uint32()), this.at);
  }

  /** Text to act on, or nothing if it is not UTF-8 or has a NUL: mended, it would mean something else. */
  exactText(): string | undefined {
    const bytes = this.bytes();
    return isUtf8(bytes) && !bytes.includes(0) ? decodeUtf8(bytes, 0, bytes.length) : undefined;
  }

  #take(count: number): number {
    if (count > this.source.length - this.at) throw new Violation("A message is cut short.");
    return (this.at += count) - count;
  }
}
