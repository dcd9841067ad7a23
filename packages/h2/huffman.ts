// HPACK's Huffman code (RFC 7541 §5.2).

import { decodeLatin1 } from "@netrole/core/internal";
import { Violation } from "./frame.ts";

/** The bits in each byte's code, and last in that of EOS (Appendix B). */
// deno-fmt-ignore
const LENGTHS = Uint8Array.of(
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
  28, 28, 28, 28, 28, 28, 28, 28,  6, 10, 10, 12, 13,  6,  8, 11, 10, 10,  8, 11,  8,  6,  6,  6,
   5,  5,  5,  6,  6,  6,  6,  6,  6,  6,  7,  8, 15,  6, 12, 10, 13,  6,  7,  7,  7,  7,  7,  7,
   7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  8,  7,  8, 13, 19, 13, 14,  6,
  15,  5,  6,  5,  6,  5,  6,  6,  6,  5,  7,  7,  6,  6,  6,  5,  6,  7,  6,  5,  5,  6,  7,  7,
   7,  7,  7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22, 23, 23, 23, 23, 23, 24, 23,
  24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22, 23, 23, 21,
  23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23,
  26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24,
  21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23,
  26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
);
const EOS = 256;

/** The code is canonical, so the lengths decide it: count up, shortest first. */
const CODES = new Int32Array(EOS + 1);
for (let length = 1, code = 0; length <= 30; length++, code *= 2) {
  for (let symbol = 0; symbol <= EOS; symbol++) {
    if (LENGTHS[symbol] === length) CODES[symbol] = code++;
  }
}

// A step holds the next state in its low byte, and in the one above any symbol that it completes.
const EMITS = 1 << 16, MAY_END = 1 << 17, FAILS = 1 << 18;

/** The step for each state and four bits of input. A state is an inner node of the code's tree. */
const STEPS = buildSteps();

function buildSteps(): Int32Array {
  // Two branches a node. A leaf is the complement of its symbol.
  const tree = new Int16Array(2 * 256);
  for (let symbol = 0, nodes = 1; symbol <= EOS; symbol++) {
    let node = 0;
    for (let bit = LENGTHS[symbol] - 1; bit > 0; bit--) {
      node = tree[2 * node + (CODES[symbol] >> bit & 1)] ||= nodes++;
    }
    tree[2 * node + (CODES[symbol] & 1)] = ~symbol;
  }
  // Padding is up to seven bits, all ones.
  const endings = [0];
  while (endings.length < 8) endings.push(tree[2 * endings.at(-1)! + 1]);
  return new Int32Array(256 * 16).map((_, index) => {
    let node = index >> 4;
    let step = 0;
    for (let bit = 3; bit >= 0; bit--) {
      node = tree[2 * node + (index >> bit & 1)];
      if (node >= 0) continue;
      step = ~node === EOS ? FAILS : EMITS | ~node << 8;
      node = 0;
    }
    return step | node | (endings.includes(node) ? MAY_END : 0);
  });
}

const scratch = new Uint8Array(8192);

/** The text that the bytes from `start` to `end` stand for. */
export function decodeHuffman(bytes: Uint8Array, start: number, end: number): string {
  // No code is shorter than five bits.
  const most = Math.ceil((end - start) * 8 / 5);
  const text = most <= scratch.length ? scratch : new Uint8Array(most);
  let size = 0;
  let step = MAY_END;
  let seen = 0;
  for (let at = start; at < end; at++) {
    seen |= step = STEPS[(step & 255) << 4 | bytes[at] >> 4];
    if (step & EMITS) text[size++] = step >> 8;
    seen |= step = STEPS[(step & 255) << 4 | bytes[at] & 15];
    if (step & EMITS) text[size++] = step >> 8;
  }
  if (step & MAY_END && !(seen & FAILS)) return decodeLatin1(text, 0, size);
  throw new Violation("COMPRESSION_ERROR", "A Huffman string has EOS in it, or bad padding.");
}

/** How many bytes the Latin-1 `text` has once encoded. */
export function huffmanLength(text: string): number {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits += LENGTHS[text.charCodeAt(i)];
  return (bits + 7) >> 3;
}

/** Encodes the Latin-1 `text` at `at`, and returns where it ends. */
export function encodeHuffman(bytes: Uint8Array, at: number, text: string): number {
  let held = 0;
  let count = 0;
  for (let i = 0; i < text.length; i++) {
    const symbol = text.charCodeAt(i);
    // A long code goes in two parts, so that it fits in 32 bits beside the seven that may be held.
    for (let left = LENGTHS[symbol]; left > 0;) {
      const part = Math.min(left, 24);
      left -= part;
      held = held << part | CODES[symbol] >> left & (1 << part) - 1;
      for (count += part; count >= 8;) bytes[at++] = held >> (count -= 8);
    }
  }
  if (count > 0) bytes[at++] = held << 8 - count | 255 >> count;
  return at;
}
