import { UsageError } from "@netrole/core";
import { checkOptions, concatBytes, encodeUtf8, is, type Rules } from "@netrole/core/internal";
import { type Framing, FramingError } from "./framing.ts";

/** Options for {@linkcode lines}. */
export interface LineOptions {
  /** What ends a line that is sent. Either is accepted from the peer. @default "\n" */
  newline?: "\n" | "\r\n";
  /** The most bytes in a line, without its ending. One line is held in memory. @default 1 MiB */
  maxLength?: number;
  /** Whether bytes that are not UTF-8 close the socket or become U+FFFD. @default "close" */
  invalid?: "close" | "replace";
}

const RULES: Rules<LineOptions> = {
  newline: is.oneOf("\n", "\r\n"),
  maxLength: is.count,
  invalid: is.oneOf("close", "replace"),
};

const LF = 10, CR = 13;

/** Lines of UTF-8 text, without their endings. The last line of a stream needs none. */
export function lines(options: LineOptions = {}): Framing<string> {
  checkOptions("lines", options, RULES);
  const { newline = "\n", maxLength = 1024 * 1024, invalid = "close" } = options;
  const ending = encodeUtf8(newline);
  const decoder = new TextDecoder("utf-8", { fatal: invalid === "close" });
  const textEnd = (bytes: Uint8Array, end: number): number => bytes[end - 1] === CR ? end - 1 : end;
  const text = (bytes: Uint8Array, end: number): string => {
    try {
      return decoder.decode(bytes.subarray(0, textEnd(bytes, end)));
    } catch {
      const message = 'A line is not UTF-8. Set "invalid" to "replace" to take such lines.';
      throw new FramingError("protocol_error", message);
    }
  };
  return {
    measure(bytes: Uint8Array, seen: number): number {
      const at = bytes.indexOf(LF, seen);
      if (textEnd(bytes, at < 0 ? bytes.length : at) <= maxLength) return at + 1;
      const message = `A line is longer than ${maxLength} bytes. "maxLength" sets the limit.`;
      throw new FramingError("too_large", message);
    },
    decode: (frame) => text(frame, frame.length - 1),
    decodeRest: (rest) => text(rest, rest.length),
    encode(payload: Uint8Array): Uint8Array {
      if (!payload.includes(LF) && !payload.includes(CR)) return concatBytes([payload, ending]);
      const message = "A line cannot hold a line break: the peer would see two. Send each apart.";
      throw new UsageError("invalid_argument", message);
    },
  };
}
