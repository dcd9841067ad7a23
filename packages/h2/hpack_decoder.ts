import { decodeLatin1, EMPTY } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { Violation } from "./frame.ts";
import { DynamicTable, fieldSize, STATIC_TABLE, TABLE_SIZE } from "./hpack_table.ts";
import { decodeHuffman } from "./huffman.ts";

function undecodable(what: string): Violation {
  return new Violation("COMPRESSION_ERROR", `A header block ${what}.`);
}

/** The error for a header block past `limit`, before or after it is decoded. */
export function headersTooLarge(limit: number): Violation {
  const message = `The headers are over ${limit} bytes. "maxHeaderSize" sets the limit.`;
  return new Violation("ENHANCE_YOUR_CALM", message);
}

/** Decodes one direction's header blocks (RFC 7541). */
export class HpackDecoder {
  /** A field of the last block that was not allowed, if there was one. */
  rejected: Field | undefined;
  readonly #maxSize: number;
  readonly #allows: (field: Field) => boolean;
  readonly #table = new DynamicTable();
  /** Entries of the table that are not allowed. With this, no entry is checked twice. */
  #tainted: WeakSet<Field> | undefined;
  #bytes: Uint8Array = EMPTY;
  #at = 0;
  #end = 0;

  /** `allows` is asked about each field that is spelled out. */
  constructor(maxSize: number, allows: (field: Field) => boolean) {
    this.#maxSize = maxSize;
    this.#allows = allows;
  }

  /** The fields of the whole block from `start` to `end`. */
  decode(bytes: Uint8Array, start: number, end: number): Field[] {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
    this.rejected = undefined;
    const fields: Field[] = [];
    for (let size = 0; this.#at < end;) {
      const first = bytes[this.#at];
      if (first >> 5 === 1) {
        if (fields.length > 0) throw undecodable("resizes the table after a field");
        const capacity = this.#integer(31);
        if (capacity > TABLE_SIZE) throw undecodable("makes the table larger than was allowed");
        this.#table.resize(capacity);
        continue;
      }
      const field = first & 128 ? this.#indexed() : this.#literal((first & 64) !== 0);
      if ((size += fieldSize(field)) > this.#maxSize) throw headersTooLarge(this.#maxSize);
      fields.push(field);
    }
    this.#bytes = EMPTY;
    return fields;
  }

  #indexed(): Field {
    const field = this.#entry(this.#integer(127));
    if (field === TRANSFER_ENCODING ? !this.#allows(field) : this.#tainted?.has(field)) {
      this.rejected = field;
    }
    return field;
  }

  #literal(indexing: boolean): Field {
    const index = this.#integer(indexing ? 63 : 15);
    const field: Field = [index === 0 ? this.#string() : this.#entry(index)[0], this.#string()];
    if (indexing) this.#table.add(field);
    if (!this.#allows(field)) (this.#tainted ??= new WeakSet()).add(this.rejected = field);
    return field;
  }

  #entry(index: number): Field {
    const field = index > STATIC_TABLE.length
      ? this.#table.entries[index - STATIC_TABLE.length - 1]
      : STATIC_TABLE[index - 1];
    if (field === undefined) throw undecodable(`refers to the entry ${index}, which is not there`);
    return field;
  }

  /** §5.1. `mask` covers the bits of the first byte that belong to it. */
  #integer(mask: number): number {
    let value = this.#byte() & mask;
    if (value < mask) return value;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.#byte();
      value += (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw undecodable("has a number that is too large");
  }

  #byte(): number {
    if (this.#at === this.#end) throw undecodable("ends in the middle of a field");
    return this.#bytes[this.#at++];
  }

  #string(): string {
    const first = this.#at;
    const length = this.#integer(127);
    const start = this.#at;
    if (length > this.#end - start) throw undecodable("ends in the middle of a string");
    const end = this.#at += length;
    const bytes = this.#bytes;
    return bytes[first] & 128 ? decodeHuffman(bytes, start, end) : decodeLatin1(bytes, start, end);
  }
}

/** The one entry of the static table that HTTP/2 forbids. */
const TRANSFER_ENCODING = STATIC_TABLE.find(([name]) => name === "transfer-encoding");
