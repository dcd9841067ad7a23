import { Buffer } from "node:buffer";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Below this length a loop beats the call into the runtime. */
const SHORT = 48;
/** From this length TextDecoder, which has SIMD, makes up for its overhead. */
const LONG = 512;

// Every runtime has these, on any Uint8Array. They spare a view, and most of TextDecoder's cost.
type Slice = (this: Uint8Array, start: number, end: number) => string;
const { latin1Slice, utf8Slice } = Buffer.prototype as Record<"latin1Slice" | "utf8Slice", Slice>;

/** Writes `text` as UTF-8 at `at`, where there is room for it, and returns where it ends. */
export function writeUtf8(target: Uint8Array, at: number, text: string): number {
  const length = text.length;
  if (length <= SHORT) {
    let i = 0;
    for (let code; i < length && (code = text.charCodeAt(i)) < 0x80; i++) target[at + i] = code;
    if (i === length) return at + length;
  }
  return at + encoder.encodeInto(text, target.subarray(at)).written;
}

/** Writes `text` as Latin-1 at `at`, where there is room for it, and returns where it ends. */
export function writeLatin1(target: Uint8Array, at: number, text: string): number {
  const end = at + text.length;
  // ASCII is the same in UTF-8, and only ASCII fits in as many bytes as it has characters.
  if (
    text.length > SHORT && encoder.encodeInto(text, target.subarray(at, end)).read === text.length
  ) {
    return end;
  }
  for (let i = 0; i < text.length; i++) target[at + i] = text.charCodeAt(i);
  return end;
}

/** `text` as UTF-8. */
export function encodeUtf8(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text);
}

/** How many bytes `text` has as UTF-8. */
export function utf8Length(text: string): number {
  let ascii = 0;
  while (ascii < text.length && text.length <= SHORT && text.charCodeAt(ascii) < 0x80) ascii++;
  return ascii === text.length ? ascii : Buffer.byteLength(text);
}

/** The bytes from `start` to `end`, one character each. */
export function decodeLatin1(bytes: Uint8Array, start: number, end: number): string {
  return latin1Slice.call(bytes, start, end);
}

/** The text from `start` to `end`, with U+FFFD for what is not UTF-8. A BOM is kept. */
export function decodeUtf8(bytes: Uint8Array, start: number, end: number): string {
  if (end - start >= LONG) return decoder.decode(bytes.subarray(start, end));
  return utf8Slice.call(bytes, start, end);
}
