import { headerOf, MAX_PACKET_SIZE, PUBLISH } from "./packet_type.ts";
import { Reader } from "./reader.ts";
import { malformed, MqttError, Reason } from "./reason.ts";

/** What takes the packets of one connection. */
export interface PacketSink {
  /** Whether it wants the next packet now. */
  readonly reading: boolean;
  /** The largest packet that it takes, header and all. */
  readonly maxPacketSize: number;
  /** Takes a packet's first byte, and a reader over its body that is valid during the call. */
  packet(header: number, body: Reader): void;
}

/** Hands `sink` each whole packet in `bytes`, and returns how many bytes those were. */
export function readPackets(bytes: Uint8Array, sink: PacketSink): number {
  const reader = new Reader(bytes);
  const available = bytes.length;
  let start = 0;
  while (start < available && sink.reading) {
    const header = bytes[start];
    if (!isHeader(header)) throw malformed(`none starts with 0x${header.toString(16)}`);
    let at = start + 1;
    let length = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) {
      if (shift === 28) throw malformed("its length has more than four bytes");
      if (at === available) return start;
      byte = bytes[at++];
      length |= (byte & 0x7f) << shift;
    }
    const end = at + length;
    if (end - start > sink.maxPacketSize) throw tooLarge(end - start, sink.maxPacketSize);
    if (end > available) break;
    reader.at = at;
    reader.end = end;
    sink.packet(header, reader);
    start = end;
  }
  return start;
}

const SKIP: PacketSink = { reading: true, maxPacketSize: MAX_PACKET_SIZE, packet(): void {} };

/** How many of `bytes` are whole packets. */
export function wholePackets(bytes: Uint8Array): number {
  return readPackets(bytes, SKIP);
}

function isHeader(header: number): boolean {
  const type = header >> 4;
  return type === PUBLISH ? (header & 6) !== 6 : type !== 0 && header === headerOf(type);
}

function tooLarge(size: number, limit: number): MqttError {
  const message = `The peer sent a packet of ${size} bytes, and the limit is ${limit}. ` +
    `"maxPacketSize" sets it.`;
  return new MqttError(Reason.packetTooLarge, message);
}
