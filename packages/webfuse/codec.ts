/** The big-endian fields that webfuse2 and stdiofs are both made of. */

import { readUint32 } from "@netrole/core/internal";
import { decodeName, encodeName, FilesystemError } from "@netrole/fuse/filesystem";

/** The most bytes in a message. It is stdiofs's own limit, and holds some 500,000 names. */
export const MAX_MESSAGE = 16 * 1024 * 1024 - 1;

/** A message is not what its protocol says. */
export function malformed(what: string): FilesystemError {
  return new FilesystemError("EPROTO", `The peer's message is malformed: ${what}.`);
}

/** A position in a message. */
export class Reader {
  readonly #bytes: Uint8Array;
  #at: number;

  constructor(bytes: Uint8Array, at: number = 0) {
    this.#bytes = bytes;
    this.#at = at;
  }

  u8(): number {
    return this.#bytes[this.#skip(1)];
  }

  i32(): number {
    return readUint32(this.#bytes, this.#skip(4)) | 0;
  }

  /** A view of the bytes that follow their length. */
  bytes(): Uint8Array {
    const start = this.#skip(this.i32() >>> 0);
    return this.#bytes.subarray(start, this.#at);
  }

  #skip(count: number): number {
    if (count > this.#bytes.length - this.#at) throw malformed("it ends in the middle of a field");
    return (this.#at += count) - count;
  }
}

/** Builds one message at a time, in memory that it reuses. */
export class Writer {
  #bytes = new Uint8Array(8192);
  #end = 0;

  /** Starts a message, which ends the life of the last one. */
  reset(): this {
    if (this.#bytes.length > 4 * 1024 * 1024) this.#bytes = new Uint8Array(8192);
    this.#end = 0;
    return this;
  }

  view(): Uint8Array {
    return this.#bytes.subarray(0, this.#end);
  }

  u8(value: number): this {
    const at = this.#grow(1);
    this.#bytes[at] = value;
    return this;
  }

  i32(value: number): this {
    this.patch(this.#grow(4), value);
    return this;
  }

  /** Sets 32 bits that were written earlier. */
  patch(at: number, value: number): void {
    const bytes = this.#bytes;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
  }

  /** Bytes behind their length, which counts `extra` more that the caller adds. */
  bytes(value: Uint8Array, extra: number = 0): this {
    const at = this.i32(value.length + extra).#grow(value.length);
    const inPlace = value.byteOffset === at && value.buffer === this.#bytes.buffer;
    if (!inPlace) this.#bytes.set(value, at);
    return this;
  }

  /** The memory that `size` bytes at `at` of the next message will have, to fill beforehand. */
  room(at: number, size: number): Uint8Array {
    this.reset().#grow(at + size);
    return this.#bytes.subarray(at, at + size);
  }

  /** {@linkcode bytes}, for a name. */
  name(value: string, extra: number = 0): this {
    const start = this.#end;
    let at = this.i32(value.length + extra).#grow(value.length);
    // ASCII is copied in place, which spares a buffer for each name.
    for (let i = 0; i < value.length; i++) {
      const code = value.charCodeAt(i);
      if (code >= 0x80) {
        this.#end = start;
        return this.bytes(encodeName(value), extra);
      }
      this.#bytes[at++] = code;
    }
    return this;
  }

  #grow(count: number): number {
    const at = this.#end, end = at + count;
    if (end > MAX_MESSAGE) {
      throw new FilesystemError("EOVERFLOW", `A message cannot exceed ${MAX_MESSAGE} bytes.`);
    }
    if (end > this.#bytes.length) {
      const held = this.view();
      (this.#bytes = new Uint8Array(2 * end)).set(held);
    }
    this.#end = end;
    return at;
  }
}

/** Every send copies before it returns, so one writer serves all connections. */
export const scratch: Writer = new Writer();

/** How one kind of value lies on the wire. */
export interface Codec<Value> {
  read(reader: Reader): Value;
  write(writer: Writer, value: Value): unknown;
}

/** A field that is left out of a value is written as 0. */
export const u8: Codec<number> = { read: (r) => r.u8(), write: (w, value = 0) => w.u8(value) };
export const i32: Codec<number> = { read: (r) => r.i32(), write: (w, value = 0) => w.i32(value) };
export const u32: Codec<number> = { read: (r) => r.i32() >>> 0, write: i32.write };

/** 64 bits that count something, and are exact up to 2 ** 53. */
export const i64: Codec<number> = {
  read: (r) => r.i32() * 2 ** 32 + (r.i32() >>> 0),
  write: (w, value = 0) => w.i32(Math.floor(value / 2 ** 32)).i32(value),
};

/** 64 bits that name something, and are a bigint only where a number would not be exact. */
export const id64: Codec<number | bigint> = {
  read(r) {
    const high = r.i32() >>> 0, low = r.i32() >>> 0;
    return high < 2 ** 21 ? high * 2 ** 32 + low : BigInt(high) << 32n | BigInt(low);
  },
  write: (w, value = 0) =>
    typeof value === "number"
      ? i64.write(w, value)
      : w.i32(Number(value >> 32n & 0xffffffffn)).i32(Number(value & 0xffffffffn)),
};

export const bytes: Codec<Uint8Array> = { read: (r) => r.bytes(), write: (w, v) => w.bytes(v) };
export const text: Codec<string> = {
  read: (r) => decodeName(r.bytes()),
  write: (w, v) => w.name(v),
};
export const nothing: Codec<undefined> = { read: () => undefined, write() {} };

/** A value in which all bits set, `allOnes` as it is read, stands for none. */
export function optional<Value>(codec: Codec<Value>, allOnes: Value): Codec<Value | undefined> {
  return {
    read(r) {
      const value = codec.read(r);
      return value === allOnes ? undefined : value;
    },
    write: (w, value) => codec.write(w, value ?? allOnes),
  };
}

/** Items behind their count. */
export function list<Item>(item: Codec<Item>): Codec<Item[]> {
  return {
    read(r) {
      const items: Item[] = [];
      for (let count = u32.read(r); count > 0; count--) items.push(item.read(r));
      return items;
    },
    write(w, items) {
      w.i32(items.length);
      for (const each of items) item.write(w, each);
    },
  };
}

/** Fields, one after another in the order in which they are given. */
export function struct<Value>(
  layout: { readonly [Name in keyof Value]?: Codec<Value[Name]> },
): Codec<Value> {
  const names = Object.keys(layout) as (keyof Value)[];
  const codecs = Object.values(layout) as Codec<Value[keyof Value]>[];
  return {
    read(r) {
      const value = {} as Value;
      for (let i = 0; i < names.length; i++) value[names[i]] = codecs[i].read(r);
      return value;
    },
    write(w, value) {
      for (let i = 0; i < names.length; i++) codecs[i].write(w, value[names[i]]);
    },
  };
}

export const SECOND = 1_000_000_000n;

/** Nanoseconds since 1970, as seconds and then 32 bits of nanoseconds. */
export function timestamp(seconds: Codec<number>): Codec<bigint> {
  return {
    read: (r) => BigInt(seconds.read(r)) * SECOND + BigInt(u32.read(r)),
    write(w, time = 0n) {
      const rest = Number(time % SECOND), borrow = rest < 0 ? 1 : 0;
      seconds.write(w, Number(time / SECOND) - borrow);
      w.i32(rest + borrow * 1e9);
    },
  };
}
