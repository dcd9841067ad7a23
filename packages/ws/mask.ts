import { Buffer } from "node:buffer";
import { MASK_WASM } from "./mask_wasm.ts";

/** From this length, copying through WebAssembly's memory for its SIMD beats a plain loop. */
const SIMD_FROM = 160;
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
  if (end - start >= SIMD_FROM && maskBlocks(source, start, end, key, target, at)) return;
  const k0 = key & 0xff, k1 = (key >> 8) & 0xff, k2 = (key >> 16) & 0xff, k3 = key >>> 24;
  for (; start + 4 <= end; start += 4, at += 4) {
    target[at] = source[start] ^ k0;
    target[at + 1] = source[start + 1] ^ k1;
    target[at + 2] = source[start + 2] ^ k2;
    target[at + 3] = source[start + 3] ^ k3;
  }
  for (; start < end; key >>= 8) target[at++] = source[start++] ^ (key & 0xff);
}

function maskBlocks(
  source: Uint8Array,
  start: number,
  end: number,
  key: number,
  target: Uint8Array,
  at: number,
): boolean {
  if (simd === undefined) simd = loadSimd();
  if (simd === null) return false;
  for (; start < end; start += SIMD_BLOCK, at += SIMD_BLOCK) {
    const length = Math.min(end - start, SIMD_BLOCK);
    simd.memory.set(source.subarray(start, start + length));
    simd.mask(length, key);
    target.set(simd.memory.subarray(0, length), at);
  }
  return true;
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
