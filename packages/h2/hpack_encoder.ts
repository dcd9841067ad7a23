import { writeLatin1 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { DynamicTable, fieldSize, STATIC_TABLE, TABLE_SIZE } from "./hpack_table.ts";
import { encodeHuffman, huffmanLength } from "./huffman.ts";

// The first bits of each kind of literal (RFC 7541 §6.2).
const INDEXING = 0x40, NOT_INDEXING = 0, NEVER_INDEXED = 0x10;

/** Fields that stay out of the table: they seldom repeat, or their size could betray them (§7.1). */
const KEPT_OUT: Readonly<Record<string, number>> = {
  ":path": NOT_INDEXING,
  "content-length": NOT_INDEXING,
  "content-range": NOT_INDEXING,
  "etag": NOT_INDEXING,
  "if-none-match": NOT_INDEXING,
  "location": NOT_INDEXING,
  "authorization": NEVER_INDEXED,
  "proxy-authorization": NEVER_INDEXED,
  "cookie": NEVER_INDEXED,
  "set-cookie": NEVER_INDEXED,
};

/** The first index of each name in the static table. */
const STATIC_INDEX = new Map(STATIC_TABLE.map(([name], at) => [name, at + 1] as const).reverse());
/** The kind of literal for each index of a name. 0 is for a name that has none. */
const KINDS = [INDEXING, ...STATIC_TABLE.map(([name]) => KEPT_OUT[name] ?? INDEXING)];

/** The most bytes that a block of `fields` can have. */
export function blockBound(fields: readonly Field[]): number {
  let bound = 8;
  for (let i = 0; i < fields.length; i++) bound += fieldSize(fields[i]);
  return bound;
}

/** Encodes one direction's header blocks (RFC 7541). */
export class HpackEncoder {
  readonly #table = new DynamicTable();
  /** The smallest that the table has been since the last block, if it has been resized. */
  #smallest: number | undefined;

  /** The peer has set its table's size. */
  resize(allowed: number): void {
    const capacity = Math.min(allowed, TABLE_SIZE);
    if (capacity === this.#table.capacity) return;
    this.#smallest = Math.min(capacity, this.#smallest ?? capacity);
    this.#table.resize(capacity);
  }

  /** Writes a block at `at`, where `blockBound` bytes are free, and returns where it ends. */
  encode(bytes: Uint8Array, at: number, fields: readonly Field[]): number {
    if (this.#smallest !== undefined) {
      // §4.2: the smallest size since the last block, and then the present one.
      const { capacity } = this.#table;
      if (this.#smallest < capacity) at = writeInteger(bytes, at, 0x20, 31, this.#smallest);
      at = writeInteger(bytes, at, 0x20, 31, capacity);
      this.#smallest = undefined;
    }
    for (let i = 0; i < fields.length; i++) at = this.#field(bytes, at, fields[i][0], fields[i][1]);
    return at;
  }

  #field(bytes: Uint8Array, at: number, name: string, value: string): number {
    let nameIndex = STATIC_INDEX.get(name) ?? 0;
    for (let i = nameIndex; i > 0 && i <= 16 && STATIC_TABLE[i - 1][0] === name; i++) {
      if (STATIC_TABLE[i - 1][1] === value) return writeInteger(bytes, at, 0x80, 127, i);
    }
    let kind = KINDS[nameIndex];
    if (kind === INDEXING) {
      const table = this.#table;
      for (let i = 0; i < table.entries.length; i++) {
        const entry = table.entries[i];
        if (entry[0] !== name) continue;
        const index = STATIC_TABLE.length + 1 + i;
        if (entry[1] === value) return writeInteger(bytes, at, 0x80, 127, index);
        nameIndex ||= index;
      }
      // One large field must not push out all the others.
      if (2 * fieldSize([name, value]) > table.capacity) kind = NOT_INDEXING;
      else table.add([name, value]);
    }
    at = writeInteger(bytes, at, kind, kind === INDEXING ? 63 : 15, nameIndex);
    return writeString(bytes, nameIndex === 0 ? writeString(bytes, at, name) : at, value);
  }
}

/** §5.1. `mask` covers the bits of the first byte that `first` leaves for it. */
function writeInteger(
  bytes: Uint8Array,
  at: number,
  first: number,
  mask: number,
  value: number,
): number {
  bytes[at++] = first | Math.min(value, mask);
  if (value < mask) return at;
  for (value -= mask; value >= 128; value >>= 7) bytes[at++] = value | 128;
  bytes[at] = value;
  return at + 1;
}

function writeString(bytes: Uint8Array, at: number, text: string): number {
  const length = huffmanLength(text);
  return length < text.length
    ? encodeHuffman(bytes, writeInteger(bytes, at, 0x80, 127, length), text)
    : writeLatin1(bytes, writeInteger(bytes, at, 0, 127, text.length), text);
}
