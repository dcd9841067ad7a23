import { UsageError } from "@netrole/core";
import { ByteBuffer, encodeUtf8 } from "@netrole/core/internal";

/** How many bytes a variable byte integer takes. */
export function varintSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : value < 0x200000 ? 3 : 4;
}

/** Writes a variable byte integer at `at`, and returns where it ends. */
export function writeVarint(bytes: Uint8Array, at: number, value: number): number {
  for (; value >= 0x80; value >>>= 7) bytes[at++] = value | 0x80;
  bytes[at] = value;
  return at + 1;
}

/** Whether `text` may be an MQTT string, size apart (MQTT 5 §1.5.4). */
export function isSendable(text: string): boolean {
  return text.isWellFormed() && !text.includes("\0");
}

/** Builds the packets that are sent too seldom to be worth writing in place. */
export class Writer {
  readonly #buffer = new ByteBuffer();
  /** Numbers gather here, so that each needs no memory of its own. */
  #pending: number[] = [];

  byte(value: number): this {
    this.#pending.push(value);
    return this;
  }

  uint16(value: number): this {
    return this.byte(value >>> 8).byte(value);
  }

  uint32(value: number): this {
    return this.uint16(value >>> 16).uint16(value);
  }

  varint(value: number): this {
    for (; value >= 0x80; value >>>= 7) this.byte(value | 0x80);
    return this.byte(value);
  }

  raw(bytes: Uint8Array): this {
    if (bytes.length > 256) this.#settle().append(bytes);
    else for (const byte of bytes) this.#pending.push(byte);
    return this;
  }

  /** Adds length-prefixed bytes. `name` says what they are, should they be too long. */
  binary(bytes: Uint8Array, name: string): this {
    if (bytes.length > 0xffff) {
      const message = `"${name}" has ${bytes.length} bytes, and MQTT allows 65535.`;
      throw new UsageError("invalid_argument", message);
    }
    return this.uint16(bytes.length).raw(bytes);
  }

  text(text: string, name: string): this {
    if (!isSendable(text)) {
      const message = `"${name}" holds U+0000 or half a surrogate pair, which MQTT forbids.`;
      throw new UsageError("invalid_argument", message);
    }
    return this.binary(encodeUtf8(text), name);
  }

  /** All that was added. */
  bytes(): Uint8Array {
    return this.#buffer.length === 0 ? new Uint8Array(this.#pending) : this.#settle().view();
  }

  /** All that was added, behind a fixed header. */
  packet(header: number): Uint8Array {
    const body = this.bytes();
    return new Writer().byte(header).varint(body.length).raw(body).bytes();
  }

  #settle(): ByteBuffer {
    this.#buffer.append(new Uint8Array(this.#pending));
    this.#pending = [];
    return this.#buffer;
  }
}
