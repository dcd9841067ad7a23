// The framing of netlink(7). Numbers are in the host's order, which is little-endian wherever the
// Linux driver runs.

import { concatBytes, encodeUtf8 } from "@netrole/core/internal";
import { malformed } from "./errors.ts";

/** Message types, from <linux/netlink.h> and <linux/rtnetlink.h>. */
export const Type = {
  ERROR: 2,
  DONE: 3,
  OVERRUN: 4,
  NEWLINK: 16,
  DELLINK: 17,
  GETLINK: 18,
  SETLINK: 19,
  NEWADDR: 20,
  DELADDR: 21,
  GETADDR: 22,
  NEWROUTE: 24,
  DELROUTE: 25,
  GETROUTE: 26,
  NEWNEIGH: 28,
  DELNEIGH: 29,
  GETNEIGH: 30,
  NEWNEXTHOP: 104,
  DELNEXTHOP: 105,
} as const;

/** The NLM_F_ flags. Those from 0x100 up mean one thing for each kind of message. */
export const Flag = {
  REQUEST: 1,
  ACK: 4,
  DUMP_INTR: 0x10,
  DUMP: 0x300,
  REPLACE: 0x100,
  EXCL: 0x200,
  CREATE: 0x400,
  CAPPED: 0x100,
  ACK_TLVS: 0x200,
} as const;

/** The size of `nlmsghdr`. */
export const HEADER_SIZE = 16;
/** No datagram that the socket reads is larger. */
export const MAX_MESSAGE = 256 * 1024;

/** One message. Its `body` is only borrowed. */
export interface Message {
  readonly type: number;
  readonly flags: number;
  readonly sequence: number;
  readonly body: Uint8Array;
}

/** An attribute to send: a 32-bit number, a string or bytes. Without a value it is left out. */
export type Attribute = readonly [type: number, value: number | string | Uint8Array | undefined];

const decoder = new TextDecoder();

export function align(size: number): number {
  return (size + 3) & ~3;
}

export function u16(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

export function u32(bytes: Uint8Array, at: number): number {
  return (u16(bytes, at) | (u16(bytes, at + 2) << 16)) >>> 0;
}

/** 32-bit numbers as bytes. */
export function words(...values: number[]): Uint8Array {
  return new Uint8Array(Uint32Array.from(values).buffer);
}

/** Hands each whole message in `bytes` to `take`, and returns how many bytes they came to. */
export function readMessages(bytes: Uint8Array, take: (message: Message) => void): number {
  let at = 0;
  while (bytes.length - at >= HEADER_SIZE) {
    const length = u32(bytes, at);
    if (length < HEADER_SIZE || length > MAX_MESSAGE) throw malformed(`its length is ${length}`);
    if (at + align(length) > bytes.length) break;
    take({
      type: u16(bytes, at + 4),
      flags: u16(bytes, at + 6),
      sequence: u32(bytes, at + 8),
      body: bytes.subarray(at + HEADER_SIZE, at + length),
    });
    at += align(length);
  }
  return at;
}

export function encodeMessage({ type, flags, sequence, body }: Message): Uint8Array {
  return concatBytes([words(HEADER_SIZE + body.length, type | (flags << 16), sequence, 0), body]);
}

/** A fixed structure and the attributes that follow it. */
export function encodeBody(fixed: Uint8Array, ...attributes: Attribute[]): Uint8Array {
  const parts = [fixed];
  for (const [type, value] of attributes) {
    if (value === undefined) continue;
    const bytes = typeof value === "object"
      ? value
      : typeof value === "number"
      ? words(value)
      : encodeUtf8(`${value}\0`);
    parts.push(words((4 + bytes.length) | (type << 16)), bytes, new Uint8Array(-bytes.length & 3));
  }
  return concatBytes(parts);
}

/** The attributes that follow a fixed structure, read in place. */
export class Attributes {
  readonly #body: Uint8Array;
  readonly #start: number;

  /** Checks that the structure, which is `start` bytes long, and every attribute are whole. */
  constructor(body: Uint8Array, start: number) {
    if (body.length < start) throw malformed("it is cut short");
    for (let at = start; at + 4 <= body.length; at += align(u16(body, at))) {
      const length = u16(body, at);
      if (length < 4 || at + length > body.length) throw malformed("an attribute does not fit");
    }
    this.#body = body;
    this.#start = start;
  }

  bytes(type: number): Uint8Array | undefined {
    const at = this.#find(type);
    return at < 0 ? undefined : this.#body.subarray(at + 4, at + u16(this.#body, at));
  }

  number(type: number): number | undefined {
    const at = this.#find(type);
    if (at < 0) return undefined;
    if (u16(this.#body, at) !== 8) throw malformed("a number is not of 32 bits");
    return u32(this.#body, at + 4);
  }

  text(type: number): string | undefined {
    const bytes = this.bytes(type);
    return bytes && decoder.decode(bytes).split("\0")[0];
  }

  #find(type: number): number {
    const body = this.#body;
    for (let at = this.#start; at + 4 <= body.length; at += align(u16(body, at))) {
      // The top two bits say that it is nested, or in network order.
      if ((u16(body, at + 2) & 0x3fff) === type) return at;
    }
    return -1;
  }
}
