// Reads frames (RFC 6455 §5). A message that lies whole in one read, as most do, is delivered from
// where it lies and leaves no state behind. Any other goes through an Assembly.

import { copyBytes } from "@netrole/core/internal";
import { Assembly } from "./assembly.ts";
import { tooBig, violation } from "./errors.ts";
import {
  BINARY,
  CLOSE,
  COMPRESSED,
  CONTINUATION,
  FIN,
  MASKED,
  MAX_CONTROL_PAYLOAD,
  OPCODE,
  PONG,
  RESERVED,
  TEXT,
} from "./frame.ts";
import { unmaskedCopy } from "./mask.ts";
import { Payloads } from "./payloads.ts";
import type { Session } from "./session.ts";
import { decodeText } from "./utf8.ts";

/** Takes frames off `bytes`, and returns how many bytes that used. It throws a `ProtocolError`. */
export function readFrames(session: Session, bytes: Uint8Array, chatty: boolean): number {
  const { wsi, endpoint } = session;
  const keySize = endpoint.isClient ? 0 : 4;
  const length = bytes.length;
  const payloads = new Payloads(bytes, session, chatty);
  let at = 0;
  while (at < length && wsi.reading) {
    if (session.held && (session.assembly?.midFrame || (bytes[at] & OPCODE) < CLOSE)) {
      wsi.pause();
      break;
    }
    if (session.assembly?.midFrame) {
      at = session.assembly.read(bytes, at);
      continue;
    }
    if (length - at < 2) break;
    const first = bytes[at];
    const second = bytes[at + 1];
    const simple = (first === (FIN | BINARY) || first === (FIN | TEXT)) && !session.assembly;
    if (!simple) checkFrame(session, first, second);
    if ((second & MASKED) >> 5 !== keySize) {
      throw violation(
        keySize ? "A client must mask its frames." : "A server must not mask frames.",
      );
    }

    let size = second & ~MASKED;
    let start = at + 2 + (size < 126 ? 0 : size === 126 ? 2 : 8);
    if (start > length) break;
    if (size >= 126) size = readSize(bytes, at + 2, start);
    if (size > endpoint.maxMessageSize && (first & OPCODE) < CLOSE) {
      throw tooBig(endpoint.maxMessageSize);
    }
    if (start + keySize > length) break;
    const key = keySize &&
      (bytes[start] | (bytes[start + 1] << 8) | (bytes[start + 2] << 16) |
        (bytes[start + 3] << 24));
    start += keySize;
    const end = start + size;

    if ((first & OPCODE) >= CLOSE) {
      if (end > length) break;
      at = end;
      session.receiveControl(first & OPCODE, unmaskedCopy(bytes, start, end, key));
    } else if (
      first >> 4 === (FIN | COMPRESSED) >> 4 && end <= length && !endpoint.protocol.stream
    ) {
      if (key !== 0) payloads.unmask(start, end, key);
      at = end;
      const data = session.deflate!.inflateWhole(
        bytes.subarray(start, end),
        endpoint.maxMessageSize,
      );
      session.receive(
        (first & OPCODE) === TEXT ? decodeText(data, 0, data.length) : copyBytes(data),
      );
    } else if (!simple || end > length || size > endpoint.wholeSize) {
      at = start;
      (session.assembly ??= new Assembly(session, first)).beginFrame(
        (first & FIN) !== 0,
        size,
        key,
      );
    } else if (first === (FIN | TEXT) || endpoint.borrow) {
      if (key !== 0) payloads.unmask(start, end, key);
      at = end;
      const view = bytes as Uint8Array<ArrayBuffer>;
      session.receive(
        first === (FIN | TEXT) ? decodeText(bytes, start, end) : view.subarray(start, end),
      );
    } else {
      at = end;
      // One that waits for its reader shares no memory, as a transfer of another would empty it.
      session.receive(
        endpoint.protocol.message
          ? payloads.copy(start, end, key)
          : unmaskedCopy(bytes, start, end, key),
      );
    }
  }
  return at;
}

function checkFrame({ assembly, deflate }: Session, first: number, second: number): void {
  const opcode = first & OPCODE;
  const starts = opcode === TEXT || opcode === BINARY;
  if (first & RESERVED || (first & COMPRESSED && !(starts && deflate))) {
    throw violation("A frame has a reserved bit set.");
  }
  if (opcode > PONG || (opcode > BINARY && opcode < CLOSE)) {
    throw violation(`Opcode ${opcode} is reserved.`);
  }
  if (opcode >= CLOSE && (!(first & FIN) || (second & ~MASKED) > MAX_CONTROL_PAYLOAD)) {
    throw violation("A control frame must be whole, and at most 125 bytes.");
  }
  if (opcode === CONTINUATION && !assembly) throw violation("There is no message to continue.");
  if (starts && assembly) throw violation("A message began before the last one ended.");
}

function readSize(bytes: Uint8Array, start: number, end: number): number {
  if (end - start === 8 && bytes[start] & 0x80) throw violation("A frame's length is negative.");
  let size = 0;
  for (let at = start; at < end; at++) size = size * 256 + bytes[at];
  return size;
}
