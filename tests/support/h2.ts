import { Buffer } from "node:buffer";
import { ERROR_CODES, PREFACE } from "../../packages/h2/frame.ts";
import { HpackDecoder } from "../../packages/h2/hpack_decoder.ts";
import { blockBound, HpackEncoder } from "../../packages/h2/hpack_encoder.ts";
import { until } from "./drivers.ts";
import { Peer } from "./peer.ts";

const TYPES = "DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE"
  .split(" ").concat("CONTINUATION");

export function words(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value, 4 * index));
  return bytes;
}

export function frame(type, flags, id, payload = "") {
  const body = Buffer.from(payload);
  const start = words(body.length * 256 + TYPES.indexOf(type));
  return Buffer.concat([start, Buffer.of(flags), words(id), body]);
}

export function settings(values = {}) {
  const parts = Object.entries(values).flatMap(([id, value]) => [Buffer.of(0, id), words(value)]);
  return frame("SETTINGS", 0, 0, Buffer.concat(parts));
}

export const reset = (id, code) => frame("RST_STREAM", 0, id, words(ERROR_CODES.indexOf(code)));

export function requestFields(method = "GET", path = "/", ...more) {
  return [[":method", method], [":scheme", "http"], [":authority", "a"], [":path", path], ...more];
}

export function encodeBlock(encoder, fields) {
  const bytes = new Uint8Array(blockBound(fields));
  return bytes.subarray(0, encoder.encode(bytes, 0, fields));
}

/** One end of an HTTP/2 connection that a test drives frame by frame. */
export class H2Peer {
  #frames = [];
  #encoder = new HpackEncoder();
  #decoder = new HpackDecoder(Infinity, () => true);

  constructor(peer) {
    this.peer = peer;
  }

  static async dial(options, values) {
    const end = new H2Peer(await Peer.dial(options));
    end.send(PREFACE, settings(values));
    return end;
  }

  static async accept(host, values) {
    const end = new H2Peer(await host.accept());
    await end.peer.read(PREFACE.length);
    end.send(settings(values));
    return end;
  }

  send(...parts) {
    this.peer.send(...parts);
  }

  headers(id, fields, ends = true) {
    this.send(frame("HEADERS", 4 | ends, id, encodeBlock(this.#encoder, fields)));
  }

  /** The frames of a type that have arrived and have not been taken. */
  seen(type) {
    const { peer } = this;
    while (peer.bytes.length >= 9 && peer.bytes.length >= 9 + peer.bytes.readUIntBE(0, 3)) {
      const bytes = peer.take(9 + peer.bytes.readUIntBE(0, 3));
      const payload = bytes.subarray(9);
      const each = { type: TYPES[bytes[3]], flags: bytes[4], id: bytes.readUInt32BE(5), payload };
      if (each.type === "HEADERS") {
        each.fields = Object.fromEntries(this.#decoder.decode(payload, 0, payload.length));
      }
      if (each.type === "RST_STREAM") each.code = ERROR_CODES[payload.readUInt32BE(0)];
      if (each.type === "GOAWAY") {
        each.lastId = payload.readUInt32BE(0);
        each.code = ERROR_CODES[payload.readUInt32BE(4)];
      }
      this.#frames.push(each);
    }
    return this.#frames.filter((each) => each.type === type);
  }

  async next(type) {
    const found = await until(() => this.seen(type)[0]);
    this.#frames.splice(this.#frames.indexOf(found), 1);
    return found;
  }
}
