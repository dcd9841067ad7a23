import { Buffer } from "node:buffer";
import { MASK_WASM } from "./mask_wasm.ts";

/** From this length, copying through WebAssembly's memory for its SIMD beats a plain loop. */
export const SIMD_FROM = 160;
/** Small enough that the copy in, the XOR and the copy out all stay in the first-level cache. */
const SIMD_BLOCK = 16 * 1024;

interface Simd {
  readonly memory: Uint8Array;
  mask(length: number, key: number): void;
}

let simd: Simd | null | undefined;

function loadSimd(): Simd | null {
  // A runtime without a JIT has no WebAssembly, and an old processor no SIMD.
  const code = Buffer.from(MASK_WASM, "base64");
  if (typeof WebAssembly === "undefined" || !WebAssembly.validate(code)) return null;
  const { memory, mask } = new WebAssembly.Instance(new WebAssembly.Module(code)).exports;
  return {
    memory: new Uint8Array((memory as WebAssembly.Memory).buffer),
    mask: mask as Simd["mask"],
  };
}

/**
 * Masks or unmasks `source` from `start` to `end` into `target` at `at`, which may be the same
 * place (RFC 6455 §5.3). The lowest byte of `key` goes with the first byte.
 */
export function mask(
  source: Uint8Array,
  start: number,
  end: number,
  key: number,
  target: Uint8Array,
  at: number,
): void {
  if (end - start >= SIMD_FROM && key === 0) return target.set(source.subarray(start, end), at);
  if (end - start >= SIMD_FROM && getSimd()) {
    for (; start < end; start += SIMD_BLOCK, at += SIMD_BLOCK) {
      target.set(maskBlock(source, start, Math.min(end, start + SIMD_BLOCK), key), at);
    }
    return;
  }
  const k0 = key & 0xff, k1 = (key >> 8) & 0xff, k2 = (key >> 16) & 0xff, k3 = key >>> 24;
  for (; start + 4 <= end; start += 4, at += 4) {
    target[at] = source[start] ^ k0;
    target[at + 1] = source[start + 1] ^ k1;
    target[at + 2] = source[start + 2] ^ k2;
    target[at + 3] = source[start + 3] ^ k3;
  }
  for (; start < end; key >>= 8) target[at++] = source[start++] ^ (key & 0xff);
}

/** `mask`, four bytes at a time, for a caller that has the views at hand. */
export function maskWords(
  source: DataView,
  start: number,
  end: number,
  key: number,
  target: DataView,
  at: number,
): void {
  for (; start + 16 <= end; start += 16, at += 16) {
    const a = source.getInt32(start, true), b = source.getInt32(start + 4, true);
    const c = source.getInt32(start + 8, true), d = source.getInt32(start + 12, true);
    target.setInt32(at, a ^ key, true);
    target.setInt32(at + 4, b ^ key, true);
    target.setInt32(at + 8, c ^ key, true);
    target.setInt32(at + 12, d ^ key, true);
  }
  for (; start + 4 <= end; start += 4, at += 4) {
    target.setInt32(at, source.getInt32(start, true) ^ key, true);
  }
  for (; start < end; key >>= 8) target.setUint8(at++, source.getUint8(start++) ^ (key & 0xff));
}

/** The bytes from `start` to `end`, unmasked, in memory of their own. */
export function unmaskedCopy(
  source: Uint8Array,
  start: number,
  end: number,
  key: number,
): Uint8Array<ArrayBuffer> {
  const size = end - start;
  // An array that is made from another is not cleared first.
  if (size >= SIMD_FROM && key === 0) return new Uint8Array(source.subarray(start, end));
  if (size >= SIMD_FROM && size <= SIMD_BLOCK && getSimd()) {
    return new Uint8Array(maskBlock(source, start, end, key));
  }
  const copy = new Uint8Array(size);
  mask(source, start, end, key, copy, 0);
  return copy;
}

function getSimd(): Simd | null {
  return simd === undefined ? simd = loadSimd() : simd;
}

/** The masked bytes, in WebAssembly's memory. */
function maskBlock(source: Uint8Array, start: number, end: number, key: number): Uint8Array {
  simd!.memory.set(source.subarray(start, end));
  simd!.mask(end - start, key);
  return simd!.memory.subarray(0, end - start);
}

/** The key that goes with the byte `count` bytes further on. */
export function advanceKey(key: number, count: number): number {
  const bits = (count & 3) * 8;
  return bits === 0 ? key : (key >>> bits) | (key << (32 - bits));
}

const keys = new Int32Array(1024);
let used = keys.length;

/** An unpredictable key, as a client must use (RFC 6455 §10.3). */
export function randomKey(): number {
  if (used === keys.length) {
    crypto.getRandomValues(keys);
    used = 0;
  }
  return keys[used++];
}
