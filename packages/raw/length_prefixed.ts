import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { type Framing, FramingError } from "./framing.ts";

/** Options for {@linkcode lengthPrefixed}. */
export interface LengthPrefixOptions {
  /** Bytes in the prefix. @default 4 */
  size?: 1 | 2 | 3 | 4 | 8;
  /** Whether the prefix has its least significant byte first. @default false */
  littleEndian?: boolean;
  /** Whether the length counts the prefix too. @default false */
  inclusive?: boolean;
  /** The most bytes in a payload. One is held in memory, as it arrives. @default 16 MiB */
  maxLength?: number;
}

const RULES: Rules<LengthPrefixOptions> = {
  size: is.oneOf(1, 2, 3, 4, 8),
  littleEndian: is.boolean,
  inclusive: is.boolean,
  maxLength: is.count,
};

/** Binary messages, each after its length as an unsigned integer. */
export function lengthPrefixed(options: LengthPrefixOptions = {}): Framing<Uint8Array> {
  checkOptions("lengthPrefixed", options, RULES);
  const { size = 4, littleEndian = false, maxLength = 16 * 1024 * 1024 } = options;
  const counted = options.inclusive ? size : 0;
  /** Where the prefix keeps the byte that is `rank` from the most significant. */
  const place = (rank: number): number => littleEndian ? size - 1 - rank : rank;
  return {
    measure(bytes: Uint8Array): number {
      if (bytes.length < size) return 0;
      let length = 0;
      for (let rank = 0; rank < size; rank++) length = length * 256 + bytes[place(rank)];
      length -= counted;
      if (length < 0) {
        throw new FramingError("protocol_error", "A frame's length is less than its own prefix.");
      }
      if (length > maxLength) {
        const message = `A frame of ${length} bytes is over ${maxLength}. ` +
          '"maxLength" sets the limit.';
        throw new FramingError("too_large", message);
      }
      return bytes.length < size + length ? 0 : size + length;
    },
    decode: (frame) => frame.subarray(size),
    encode(payload: Uint8Array): Uint8Array {
      let length = payload.length + counted;
      if (length >= 256 ** size) {
        const message =
          `${payload.length} bytes are too many for a prefix of ${size}. Raise "size".`;
        throw new UsageError("invalid_argument", message);
      }
      const frame = new Uint8Array(size + payload.length);
      for (let rank = size - 1; length > 0; length = Math.floor(length / 256)) {
        frame[place(rank--)] = length % 256;
      }
      frame.set(payload, size);
      return frame;
    },
  };
}
