import { FilesystemError } from "./errno.ts";

// A byte that is not part of valid UTF-8 becomes one lone surrogate, U+DC80 to U+DCFF, as in PEP 383.
// No valid UTF-8 decodes to those, so every name has one string and comes back from it unchanged.
const ESCAPE = 0xdc00;
const ESCAPED = /([\udc80-\udcff])/u;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const encoder = new TextEncoder();

/** The string for a name, path or link target, whether or not its bytes are UTF-8. */
export function decodeName(bytes: Uint8Array): string {
  let ascii = "";
  // For a short name a loop beats the call into the runtime.
  if (bytes.length <= 12) {
    for (let i = 0; i < bytes.length && bytes[i] < 0x80; i++) {
      ascii += String.fromCharCode(bytes[i]);
    }
    if (ascii.length === bytes.length) return ascii;
  }
  const whole = decoder.decode(bytes);
  if (!whole.includes("\ufffd")) return whole;
  let text = "", start = 0;
  for (let at = 0; at < bytes.length;) {
    const length = sequenceLength(bytes, at);
    if (length === 0) {
      text += decoder.decode(bytes.subarray(start, at)) + String.fromCharCode(ESCAPE + bytes[at]);
      start = at + 1;
    }
    at += length || 1;
  }
  return text + decoder.decode(bytes.subarray(start));
}

/** The bytes that {@linkcode decodeName} made `name` from. For ordinary text that is its UTF-8. */
export function encodeName(name: string): Uint8Array<ArrayBuffer> {
  if (!ESCAPED.test(name)) return encoder.encode(name);
  const bytes = new Uint8Array(3 * name.length);
  let end = 0;
  name.split(ESCAPED).forEach((part, index) => {
    if (index % 2) bytes[end++] = part.charCodeAt(0) - ESCAPE;
    else end += encoder.encodeInto(part, bytes.subarray(end)).written;
  });
  return bytes.slice(0, end);
}

/**
 * The names in a path, less empty ones and `.`. A path from a peer may be anything, so this throws
 * `EACCES` for one with `..`, and `EINVAL` for one with a NUL.
 */
export function splitPath(path: string): string[] {
  if (path.includes("\0")) throw new FilesystemError("EINVAL", "A path cannot contain a NUL.");
  const names: string[] = [];
  // Every call on a folder comes here, and `split` leaves compiled code for V8's runtime.
  for (let start = 0, end; start < path.length; start = end + 1) {
    end = path.indexOf("/", start);
    if (end < 0) end = path.length;
    const name = path.slice(start, end);
    if (name === "..") throw new FilesystemError("EACCES", 'A path cannot contain "..".');
    if (name !== "" && name !== ".") names.push(name);
  }
  return names;
}

/** The length of the UTF-8 sequence at `at` by RFC 3629 §4, or 0 if there is none. */
function sequenceLength(bytes: Uint8Array, at: number): number {
  const lead = bytes[at];
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  const low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  const high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  if (!(bytes[at + 1] >= low && bytes[at + 1] <= high)) return 0;
  for (let i = 2; i < length; i++) if ((bytes[at + i] & 0xc0) !== 0x80) return 0;
  return length;
}
