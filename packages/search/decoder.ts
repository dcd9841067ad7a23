import { Buffer, isUtf8 } from "node:buffer";

/** How much of a file's start is looked at to tell its encoding. */
const HEAD = 4096;
/** RFC 3629 §4: a well-formed sequence, or else one byte. */
const SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf])[\x80-\xbf]|[\x80-\xff]/g;
/** Bytes 0x80 to 0x9f as Windows-1252 has them, which is what most "Latin-1" files are. */
const C1 = "€ ‚ƒ„…†‡ˆ‰Š‹Œ Ž  ‘’“”•–—˜™š›œ žŸ";
// deno-lint-ignore no-control-regex
const CONTROL = /[\x01-\x06\x0e-\x1a\x1c-\x1f]/g;

/** Turns a file's bytes into text, in whatever pieces they come, and tells if it is binary. */
export class Decoder {
  /** Whether what has come so far is not text. */
  binary = false;
  #held: Buffer = Buffer.alloc(0);
  #started = false;
  #utf16: InstanceType<typeof TextDecoder> | undefined;

  /** The text that `chunk` completes. */
  decode(chunk: Uint8Array, last: boolean): string {
    const view = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    const bytes = this.#held.length > 0 ? Buffer.concat([this.#held, view]) : view;
    if (!this.#started && bytes.length < HEAD && !last) {
      this.#held = Buffer.from(bytes);
      return "";
    }
    const first = !this.#started;
    this.#started = true;
    if (first) this.#sniff(bytes.subarray(0, HEAD));
    const end = last || this.#utf16 ? bytes.length : wholeSequences(bytes);
    this.#held = Buffer.from(bytes.subarray(end));
    if (this.binary) return "";
    const text = this.#utf16?.decode(bytes, { stream: !last }) ?? decode8(bytes.subarray(0, end));
    this.binary = text.includes("\0");
    return first ? text.replace(/^\ufeff/, "") : text;
  }

  #sniff(head: Buffer): void {
    const order = byteOrder(head);
    if (order) this.#utf16 = new TextDecoder(order, { ignoreBOM: true });
    const text = order ? new TextDecoder(order).decode(head) : head.toString("latin1");
    const controls = text.match(CONTROL)?.length ?? 0;
    this.binary = text.includes("\0") || controls > Math.max(2, text.length / 16);
  }
}

/** With no byte-order mark, UTF-16 shows by its ASCII: zeros on one side and few on the other. */
function byteOrder(head: Uint8Array): string | undefined {
  if (head[0] === 0xff && head[1] === 0xfe) return "utf-16le";
  if (head[0] === 0xfe && head[1] === 0xff) return "utf-16be";
  if (head.length % 2 === 1 || !head.includes(0)) return;
  const zeros = [0, 0];
  head.forEach((byte, at) => zeros[at & 1] += byte === 0 ? 1 : 0);
  const [few, many] = zeros.toSorted((a, b) => a - b);
  if (many < Math.max(2, head.length / 6) || few > many / 8) return;
  return zeros[1] === many ? "utf-16le" : "utf-16be";
}

/** Where the UTF-8 sequence starts that the next chunk may complete. */
function wholeSequences(bytes: Uint8Array): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 3); at--) {
    if (bytes[at] >= 0xc0) return at;
  }
  return bytes.length;
}

/** UTF-8 where it is valid and Latin-1 where it is not, so a file that mixes them loses nothing. */
function decode8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString("latin1").replace(
    SEQUENCE,
    (it) =>
      it.length > 1 ? Buffer.from(it, "latin1").toString() : C1[it.charCodeAt(0) - 0x80] ?? it,
  );
}
