import { Buffer } from "node:buffer";
import type { CloseReason, Wsi } from "@netrole/core";
import { concatBytes, decodeLatin1, messageOf } from "@netrole/core/internal";
import { CIPHERS, KEY_EXCHANGES, MACS, SIGNATURES } from "./algorithms.ts";
import { Violation } from "./errors.ts";
import { createEngine, type Engine } from "./library.ts";
import type { Config } from "./options.ts";
import { Disconnect, encode, type Field, Message, Reader } from "./wire.ts";

/** RFC 4253 §4.2. */
const MAX_IDENTIFICATION = 255;
/** The bytes of replies that may wait for a key exchange which the peer does not finish. */
const MAX_HELD = 256 * 1024;
const PAYLOAD = 5, COOKIE = 16;

/** The layers above a {@linkcode Transport}. */
export interface Upper {
  /** A decrypted message, which is the callee's to keep. It must not throw. */
  message(payload: Uint8Array, sequence: number): void;
  /** A key exchange is over, so data may flow again. */
  exchanged(): void;
}

/** RFC 4253 on one wsi. ssh2 does the key exchange and the packets; this feeds and paces it. */
export class Transport {
  readonly wsi: Wsi;
  /** The peer's identification string, once it has come. */
  version = "";
  readonly #engine: Engine;
  readonly #rekeyBytes: number;
  #keyed = false;
  #exchanging = true;
  #held: Uint8Array[] = [];
  #heldSize = 0;
  /** Bytes in both directions under the present keys. */
  #traffic = 0;

  constructor(wsi: Wsi, config: Config, upper: Upper) {
    this.wsi = wsi;
    this.#rekeyBytes = config.rekeyBytes;
    const direction = { cipher: CIPHERS, mac: MACS, compress: ["none"], lang: [] };
    const serverHostKey = Object.keys(config.hostKeys);
    const engine = this.#engine = createEngine({
      server: true,
      ident: config.serverString.slice("SSH-2.0-".length),
      hostKeys: config.hostKeys,
      offer: { kex: KEY_EXCHANGES, serverHostKey, cs: direction, sc: direction },
      onWrite: (bytes) => void wsi.write(bytes),
      onError: (error) => this.#broken(error),
      onHeader: () => {
        const decipher = engine._decipher, step = decipher._onPayload;
        decipher._onPayload = (payload) => exchange(step, payload);
      },
      onHandshakeComplete: () => {},
      messageHandlers: {
        DISCONNECT: (_engine, code, description) => {
          const fields = encode(code, description, "");
          upper.message(concatBytes([Uint8Array.of(Message.DISCONNECT), fields]), 0);
        },
      },
    });
    // ssh2 drops a client's guess at the key exchange even if it is right, and Dropbear then hangs.
    const exchange = (step: Engine["_onPayload"], payload: Uint8Array): unknown => {
      const result = step(payload);
      if (payload[0] === Message.KEXINIT && result === undefined) {
        engine._skipNextInboundPacket = guessesWrong(payload, serverHostKey[0]);
      }
      return result;
    };
    const exchangeKeys = engine._onPayload;
    engine._onPayload = (payload) => {
      if (payload[0] === Message.KEXINIT) {
        this.#exchanging = true;
        const result = exchange(exchangeKeys, payload);
        // Strict key exchange forbids these in the first exchange only, and ssh2 in later ones too.
        const decipher = engine._decipher, step = decipher._onPayload;
        decipher._onPayload = (next) =>
          next[0] >= Message.IGNORE && next[0] <= Message.DEBUG ? undefined : step(next);
        return result;
      }
      upper.message(payload, engine._decipher.inSeqno - 1);
    };
    // This replaces ssh2's own step, whose list of signatures names SHA-1 and lacks a comma.
    engine._onHandshakeComplete = () => {
      this.#exchanging = false;
      this.#traffic = this.#heldSize = 0;
      if (!this.#keyed && engine._kex.remoteExtInfoEnabled) {
        this.send(Message.EXT_INFO, 1, "server-sig-algs", [...SIGNATURES.keys()].join());
      }
      this.#keyed = true;
      for (const payload of this.#held.splice(0)) this.#seal(payload[0], payload.subarray(1));
      upper.exchanged();
    };
    engine.start();
  }

  /** The first exchange's hash, which a client's signature covers. */
  get sessionId(): Uint8Array {
    return this.#engine._kex.sessionID;
  }

  /** Whether channel data should wait. */
  get blocked(): boolean {
    return this.#exchanging || this.wsi.congested || this.wsi.state !== "established";
  }

  /** Takes bytes from the wsi, and says how many. */
  receive(bytes: Uint8Array): number {
    // ssh2 loses part of an identification string that comes in three pieces.
    if (!this.version && !this.#identify(bytes)) return 0;
    try {
      // It keeps views of its input, and ours is only lent.
      this.#engine.parse(Buffer.from(bytes), 0, bytes.length);
    } catch (error) {
      this.#broken(error);
    }
    this.#traffic += bytes.length;
    return bytes.length;
  }

  /** Starts a key exchange if the keys have carried enough. Clients allow none before login. */
  rekeyIfDue(): void {
    if (this.#traffic < this.#rekeyBytes || this.#exchanging || !this.wsi.reading) return;
    this.#exchanging = true;
    this.#engine.rekey();
  }

  /** Sends a message, after the key exchange if one is under way. */
  send(type: number, ...fields: Field[]): void {
    const body = encode(...fields);
    if (!this.#exchanging) return this.#seal(type, body);
    this.#held.push(concatBytes([Uint8Array.of(type), body]));
    this.#heldSize += body.length + 64;
    if (this.#heldSize > MAX_HELD) this.violated("The peer does not finish its key exchange.");
  }

  /** Sends one packet of a channel's data. It must not be `blocked`. */
  sendData(channel: number, data: Uint8Array, stderr: boolean): void {
    const cipher = this.#engine._cipher;
    const head = stderr ? 13 : 9;
    const packet = cipher.allocPacket(head + data.length) as Buffer;
    packet[PAYLOAD] = stderr ? Message.CHANNEL_EXTENDED_DATA : Message.CHANNEL_DATA;
    packet.writeUInt32BE(channel, PAYLOAD + 1);
    if (stderr) packet.writeUInt32BE(1, PAYLOAD + 5);
    packet.writeUInt32BE(data.length, PAYLOAD + head - 4);
    packet.set(data, PAYLOAD + head);
    cipher.encrypt(packet);
    this.#traffic += packet.length;
    this.rekeyIfDue();
  }

  /** Tells the peer why, and closes. */
  disconnect(code: number, reason: CloseReason, description: string = reason.message): void {
    // In mid-exchange the two ends may not agree on which keys are in force.
    if (!this.#exchanging) this.#seal(Message.DISCONNECT, encode(code, description, ""));
    this.wsi.close(reason);
  }

  /** Disconnects a peer that broke the protocol. */
  violated(message: string): void {
    this.disconnect(Disconnect.PROTOCOL_ERROR, { code: "protocol_error", fault: "peer", message });
  }

  /** Frees the ciphers. */
  release(): void {
    this.#engine.cleanup();
  }

  #seal(type: number, body: Uint8Array): void {
    if (this.wsi.state !== "established") return;
    const packet = this.#engine._cipher.allocPacket(1 + body.length);
    packet[PAYLOAD] = type;
    packet.set(body, PAYLOAD + 1);
    this.#engine._cipher.encrypt(packet);
  }

  #identify(bytes: Uint8Array): boolean {
    const end = bytes.subarray(0, MAX_IDENTIFICATION).indexOf(0x0a);
    if (end < 0 && bytes.length < MAX_IDENTIFICATION) return false;
    const line = decodeLatin1(bytes, 0, Math.max(end, 0)).replace(/\r$/, "");
    if (/^SSH-(2\.0|1\.99)-[ -~]+$/.test(line)) this.version = line;
    else this.#broken(new Violation("The peer's first line is not that of SSH 2.0"));
    return this.version !== "";
  }

  #broken(cause: unknown): void {
    const message = `The SSH transport failed: ${messageOf(cause)}.`;
    this.wsi.close({ code: "protocol_error", fault: "peer", message, cause });
  }
}

/** RFC 4253 §7: whether a guess follows a KEXINIT whose first choices are not this end's. */
function guessesWrong(kexinit: Uint8Array, hostKeyAlgorithm: string): boolean {
  const reader = new Reader(kexinit.subarray(1 + COOKIE));
  const [exchange, hostKey] = Array.from({ length: 10 }, () => reader.text().split(",", 1)[0]);
  return reader.boolean() && (exchange !== KEY_EXCHANGES[0] || hostKey !== hostKeyAlgorithm);
}
