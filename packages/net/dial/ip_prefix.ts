import { parseIp } from "@netrole/sys/internal";

/** An address of 4 or 16 bytes, and how many of its leading bits count. */
export interface Prefix {
  /** The address, in network order. */
  readonly bytes: Uint8Array;
  /** The number of bits that count. */
  readonly length: number;
}

/** The bytes of an IP address that may have a zone. One that is IPv4-mapped gives IPv4's four. */
export function ipBytes(address: string): Uint8Array | undefined {
  const bytes = parseIp(address.split("%")[0]);
  return bytes?.length === 16 && inPrefix(bytes, MAPPED) ? bytes.subarray(12) : bytes;
}

/** Reads `address/length`, or an address alone as all of its bits. */
export function parsePrefix(text: string): Prefix | undefined {
  const [, address = "", digits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const bytes = parseIp(address);
  if (!bytes) return undefined;
  const length = digits === undefined ? bytes.length * 8 : Number(digits);
  return length <= bytes.length * 8 ? { bytes, length } : undefined;
}

/** How many leading bits two addresses of one family share. */
export function commonBits(a: Uint8Array, b: Uint8Array): number {
  const at = a.findIndex((byte, index) => byte !== b[index]);
  return at < 0 ? a.length * 8 : at * 8 + Math.clz32(a[at] ^ b[at]) - 24;
}

/** Whether an address lies in a prefix. */
export function inPrefix(address: Uint8Array, { bytes, length }: Prefix): boolean {
  return address.length === bytes.length && commonBits(address, bytes) >= length;
}

/** A copy of an address with only its first `length` bits. */
export function maskIp(address: Uint8Array, length: number): Uint8Array {
  return address.map((byte, at) => byte & (0xff00 >> Math.min(Math.max(length - at * 8, 0), 8)));
}

const MAPPED: Prefix = parsePrefix("::ffff:0:0/96")!;
