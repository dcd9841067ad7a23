import { NetroleError } from "@netrole/core";

/** How a byte stream is cut into messages. It keeps no state, so many sockets can share one. */
export interface Framing<Message> {
  /**
   * The size of the frame that `bytes` starts with, or 0 until it is whole. An earlier call has seen
   * the first `seen` bytes. It must throw a {@linkcode FramingError} rather than wait without limit.
   */
  measure(bytes: Uint8Array, seen: number): number;
  /** The message in a frame. A `Uint8Array` may be a view of `frame`; nothing else may keep one. */
  decode(frame: Uint8Array): Message;
  /** The message in what is left when the stream ends. Without this, anything left is an error. */
  decodeRest?(rest: Uint8Array): Message;
  /** The frame for a payload. */
  encode(payload: Uint8Array): Uint8Array;
}

/** The peer's bytes break the framing. The socket closes with this code as its reason. */
export class FramingError extends NetroleError<"too_large" | "protocol_error"> {}

/** No framing: chunks of `least` to `most` bytes, as they come. */
export function chunks(least: number, most: number): Framing<Uint8Array> {
  const same = (bytes: Uint8Array): Uint8Array => bytes;
  return {
    measure: ({ length }) => length < least ? 0 : Math.min(length, most),
    decode: same,
    decodeRest: same,
    encode: same,
  };
}
