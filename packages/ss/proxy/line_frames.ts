/** The framing of libwebsockets' `lws_transport_mux`, which puts many links on one byte stream. */

/** The first byte of each frame. `CREDIT` is Netrole's, and goes only to a peer that shows the mark. */
export const Command = {
  REQ: 0xf0,
  ACK: 0xf1,
  NACK: 0xf2,
  CLOSE: 0xf3,
  CLOSE_ACK: 0xf4,
  DATA: 0xf5,
  PING: 0xf6,
  PONG: 0xf7,
  PONGACK: 0xf8,
  RESET: 0xf9,
  CREDIT: 0xfa,
} as const;

/** The size of each command's frame, from `REQ` on. That of `DATA` is without its payload. */
const SIZES = [2, 2, 2, 2, 2, 4, 9, 17, 9, 1, 4];

/** The top of a time stamp that is Netrole's. A real clock gets there in 178,000 years. */
const MARK = 0x4e52n;

/**
 * The size of the frame at `at`, which may reach past the end of `bytes`, or 0 if no frame starts
 * with that byte.
 */
export function frameSize(bytes: Uint8Array, at: number): number {
  const size = SIZES[bytes[at] - Command.REQ] ?? 0;
  if (bytes[at] !== Command.DATA || at + size > bytes.length) return size;
  return size + (bytes[at + 2] << 8 | bytes[at + 3]);
}

/** A frame of a command and its time stamps. */
export function stamped(command: number, ...stamps: bigint[]): Uint8Array {
  const frame = new Uint8Array(1 + 8 * stamps.length);
  const view = new DataView(frame.buffer);
  frame[0] = command;
  stamps.forEach((stamp, index) => view.setBigUint64(1 + 8 * index, stamp));
  return frame;
}

/** The time stamp at `at`. */
export function readStamp(bytes: Uint8Array, at: number): bigint {
  return new DataView(bytes.buffer, bytes.byteOffset + at, 8).getBigUint64(0);
}

/** A stamp for `microseconds` that also says that its sender knows `CREDIT`. A peer only echoes it. */
export function markedStamp(microseconds: number): bigint {
  return MARK << 48n | BigInt.asUintN(48, BigInt(Math.floor(microseconds)));
}

/** Whether a stamp is one from {@linkcode markedStamp}. */
export function isMarked(stamp: bigint): boolean {
  return stamp >> 48n === MARK;
}
