/**
 * Serialized Secure Streams: a type byte, a 16-bit length and a body, all big-endian. Where the
 * comments in libwebsockets' `lws-secure-streams-serialization.h` and its parsers disagree, this
 * follows the parsers.
 */

import { NetroleError, type SendResult, type Wsi } from "@netrole/core";
import { decodeUtf8, encodeUtf8, readUint32, writeUint32 } from "@netrole/core/internal";

/** What the proxy sends. `NOTE` is Netrole's, and goes only to a client that asked for it. */
export const ToClient = {
  PAYLOAD: 0x55,
  CREATE_RESULT: 0x56,
  STATE: 0x57,
  CREDIT: 0x58,
  METADATA: 0x59,
  PERF: 0x5b,
  NOTE: 0x70,
} as const;

/** What a client sends. `NOTE` is Netrole's, and goes only to a proxy that has sent one. */
export const ToProxy = {
  STREAMTYPE: 0xaa,
  CONNECT: 0xab,
  DESTROYING: 0xac,
  PAYLOAD: 0xad,
  METADATA: 0xae,
  CREDIT: 0xaf,
  TIMEOUT: 0xb0,
  LENGTH: 0xb1,
  NOTE: 0xc0,
} as const;

const TO_CLIENT: readonly number[] = Object.values(ToClient);
const TO_PROXY: readonly number[] = Object.values(ToProxy);

/** A payload's flags. */
export const Flag = {
  START: 1,
  END: 2,
  POLL: 4,
  RELATED_START: 8,
  RELATED_END: 16,
  RIDESHARE: 32,
} as const;

/** The peer on a proxy link broke the protocol. */
export class LinkError extends NetroleError<"protocol_error"> {
  constructor(what: string) {
    super("protocol_error", `The peer does not speak serialized Secure Streams: ${what}.`);
  }
}

/** The most bytes in a frame's body. */
export const MAX_BODY = 0xffff;
/** The most payload in a frame. A frame is read whole, so this is what a split read has to copy. */
export const PAYLOAD_SIZE = 16 * 1024;
/** The same, to libwebsockets. Its buffers cut a frame of over 1,300 bytes, and repeat its flags. */
export const C_PAYLOAD_SIZE = 1200;
/** The credit that a client offers, unless it paces an HTTP/2 stream itself. */
export const AMPLE_CREDIT = 500_000_000;
/** The flags and two time figures that come before a payload. */
const PAYLOAD_HEAD = 16;
const VERSION = 1;
/** Set in the process id, which is only for logs, by a client that knows `NOTE`. */
const EXTENDED = 0x8000_0000;

/** The first frame of a link. */
export interface Hello {
  readonly streamType: string;
  readonly pid: number;
  /** How much the client is ready to receive. For `_lws_smd`, the classes that it wants. */
  readonly credit: number;
  /** Whether the client knows Netrole's additions. */
  readonly extended: boolean;
}

/** Takes whole frames. The bytes are valid during the call only. */
export interface FrameReader {
  /** Takes a payload. `rideshare` names the stream type that it belongs to, if not the link's own. */
  payload(bytes: Uint8Array, flags: number, rideshare: string | undefined): void;
  /** Takes any other frame. */
  control(type: number, body: Uint8Array): void;
}

/**
 * Hands `reader` each whole frame for as long as `flow` is reading, and returns the bytes consumed.
 * A type that is not one of `types` is refused at once, with no wait for its body.
 */
export function readFrames(
  bytes: Uint8Array,
  types: typeof ToClient | typeof ToProxy,
  reader: FrameReader,
  flow: Pick<Wsi, "reading">,
): number {
  const known = types === ToClient ? TO_CLIENT : TO_PROXY;
  // `subarray` would look these up for each payload, and the constructor too.
  const { buffer, byteOffset } = bytes;
  let at = 0;
  while (at < bytes.length && flow.reading) {
    const type = bytes[at];
    if (type !== types.PAYLOAD && !known.includes(type)) {
      throw new LinkError(`no frame that it may send has the type 0x${type.toString(16)}`);
    }
    if (at + 3 > bytes.length) break;
    const end = at + 3 + (bytes[at + 1] << 8 | bytes[at + 2]);
    if (end > bytes.length) break;
    if (type === types.PAYLOAD) {
      const start = payloadStart(bytes, at + 3, end);
      const name = at + 3 + PAYLOAD_HEAD;
      const rideshare = start > name ? decodeUtf8(bytes, name + 1, start) : undefined;
      const payload = new Uint8Array(buffer, byteOffset + start, end - start);
      reader.payload(payload, readUint32(bytes, at + 3), rideshare);
    } else reader.control(type, bytes.subarray(at + 3, end));
    at = end;
  }
  return at;
}

/** Where the payload starts, in the body that lies from `at` to `end`. */
function payloadStart(bytes: Uint8Array, at: number, end: number): number {
  const start = at + PAYLOAD_HEAD;
  if (start > end) throw new LinkError("a payload is shorter than its header");
  if (!(bytes[at + 3] & Flag.RIDESHARE)) return start;
  const after = start + 1 + bytes[start];
  if (!(after <= end)) throw new LinkError("a rideshare name runs past its frame");
  return after;
}

/**
 * Writes a payload as frames of at most `size` bytes of it each. The flags that begin something go
 * on the first, and those that end something on the last.
 */
export function writePayload(
  out: Pick<Wsi, "reserve" | "commit">,
  type: number,
  payload: Uint8Array,
  flags: number,
  size: number,
  rideshare?: string,
): SendResult {
  const name = rideshare === undefined ? undefined : prefixed(rideshare);
  const head = PAYLOAD_HEAD + (name?.length ?? 0);
  if (name) flags |= Flag.RIDESHARE;
  for (let at = 0;; at += size) {
    const last = at + size >= payload.length;
    const part = at === 0 && last ? payload : payload.subarray(at, at + size);
    const length = head + part.length;
    const { bytes, start } = out.reserve(3 + length);
    bytes[start] = type;
    bytes[start + 1] = length >> 8;
    bytes[start + 2] = length;
    writeUint32(bytes, start + 3, last ? flags : flags & ~(Flag.END | Flag.RELATED_END));
    // libwebsockets fills in two latency figures here, and acts on neither.
    writeUint32(bytes, start + 7, 0);
    writeUint32(bytes, start + 11, 0);
    writeUint32(bytes, start + 15, 0);
    if (name) bytes.set(name, start + 19);
    bytes.set(part, start + 3 + head);
    const result = out.commit(start + 3 + length);
    if (last || result === "refused") return result;
    flags &= ~(Flag.START | Flag.POLL | Flag.RELATED_START);
  }
}

/** A frame whose body is `parts`, which must fit in {@linkcode MAX_BODY}. */
export function frame(type: number, ...parts: ArrayLike<number>[]): Uint8Array {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length > MAX_BODY) throw new RangeError(`A frame holds at most ${MAX_BODY} bytes.`);
  const bytes = new Uint8Array(3 + length);
  bytes.set([type, length >> 8, length]);
  parts.reduce((at, part) => (bytes.set(part, at), at + part.length), 3);
  return bytes;
}

/** A frame of one 32-bit number: a credit, a timeout or a length. */
export function numberFrame(type: number, value: number): Uint8Array {
  return frame(type, u32(value));
}

export function parseNumber(body: Uint8Array): number {
  if (body.length !== 4) throw new LinkError(`a 32-bit number has ${body.length} bytes`);
  return readUint32(body, 0);
}

export function helloFrame({ streamType, pid, credit, extended }: Hello): Uint8Array {
  const id = extended ? pid | EXTENDED : pid;
  return frame(ToProxy.STREAMTYPE, [VERSION], u32(id), u32(credit), encodeUtf8(streamType));
}

export function parseHello(body: Uint8Array): Hello {
  if (body.length < 10) throw new LinkError("its first frame names no stream type");
  if (body[0] !== VERSION) throw new LinkError(`its version is ${body[0]}, not ${VERSION}`);
  const id = readUint32(body, 1);
  return {
    streamType: decodeUtf8(body, 9, body.length),
    pid: id & ~EXTENDED,
    credit: readUint32(body, 5),
    extended: id >= EXTENDED,
  };
}

/** The proxy's answer to a {@linkcode Hello}. */
export interface CreateResult {
  readonly created: boolean;
  /** The policy's `client_buflen`, or 0. */
  readonly bufferSize: number;
  /** The stream type, and those that share its ride, in order. */
  readonly rideshare: readonly string[];
}

/** The header promises a 16-bit credit before the names. There is none, and a comma leads them. */
export function resultFrame({ created, bufferSize, rideshare }: CreateResult): Uint8Array {
  const names = encodeUtf8(rideshare.map((name) => `,${name}`).join(""));
  return frame(ToClient.CREATE_RESULT, [created ? 0 : 1], u32(bufferSize), names);
}

export function parseResult(body: Uint8Array): CreateResult {
  if (body.length < 5) throw new LinkError("its answer to the stream type is too short");
  const rideshare = decodeUtf8(body, 5, body.length).split(",").filter(Boolean);
  return { created: body[0] === 0, bufferSize: readUint32(body, 1), rideshare };
}

/** A state by its number, which takes four bytes if it does not fit in one. */
export function stateFrame(state: number, ordinal: number): Uint8Array {
  return frame(ToClient.STATE, state > 255 ? u32(state) : [state], u32(ordinal));
}

export function parseState(body: Uint8Array): { state: number; ordinal: number } {
  const size = body.length - 4;
  if (size < 1 || size > 4) throw new LinkError(`a state has ${body.length} bytes`);
  let state = 0;
  for (let at = 0; at < size; at++) state = state * 256 + body[at];
  return { state, ordinal: readUint32(body, size) };
}

export function metadataFrame(type: number, name: string, value: Uint8Array): Uint8Array {
  return frame(type, prefixed(name), value);
}

export function parseMetadata(body: Uint8Array): { name: string; value: Uint8Array } {
  const end = 1 + body[0];
  if (!(end > 1 && end <= body.length)) throw new LinkError("metadata has no whole name");
  return { name: decodeUtf8(body, 1, end), value: body.subarray(end) };
}

/** The JSON object in a frame's body. */
export function parseObject(body: Uint8Array): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(decodeUtf8(body, 0, body.length));
  } catch { /* It is refused below. */ }
  if (typeof value === "object" && value !== null) return value as Record<string, unknown>;
  throw new LinkError("a frame that should hold a JSON object does not");
}

function prefixed(name: string): Uint8Array {
  const bytes = encodeUtf8(`\0${name}`);
  if (bytes.length > 256) throw new RangeError("A name on a proxy link has at most 255 bytes.");
  bytes[0] = bytes.length - 1;
  return bytes;
}

function u32(value: number): number[] {
  return [value >>> 24, value >>> 16 & 0xff, value >>> 8 & 0xff, value & 0xff];
}
