/**
 * All that is used of ssh2: its packet and key exchange engine, which does no I/O and has no timer,
 * and its keys. Its `Server` is left out, as that owns a socket and timers, drops data that comes
 * before a command, and misreads terminal modes. These files are not its public API, so its version
 * is pinned.
 */

import { Buffer } from "node:buffer";
import { createPrivateKey, sign } from "node:crypto";
import Protocol from "ssh2/lib/protocol/Protocol.js";
import crypto from "ssh2/lib/protocol/crypto.js";
import keyParser from "ssh2/lib/protocol/keyParser.js";
import utils from "ssh2/lib/protocol/utils.js";

/** A public or private key. */
export interface ParsedKey {
  readonly type: string;
  isPrivateKey(): boolean;
  getPublicSSH(): Buffer;
  getPrivatePEM(): string;
  sign(data: Buffer, hash?: string): Buffer | Error;
  /** It returns an error rather than throw it, so only `true` is a yes. */
  verify(data: Buffer, signature: Buffer, hash?: string): boolean | Error;
}

/** How the engine is set up. */
export interface EngineOptions {
  server: true;
  ident: string;
  hostKeys: Readonly<Record<string, ParsedKey>>;
  offer: object;
  onWrite(bytes: Uint8Array): void;
  onError(error: Error): void;
  /** The identification string has come, and there is a decipher. */
  onHeader(): void;
  onHandshakeComplete(): void;
  messageHandlers: { DISCONNECT(engine: Engine, code: number, description: string): void };
}

/** One connection's transport layer. */
export interface Engine {
  start(): void;
  parse(bytes: Buffer, from: number, to: number): void;
  rekey(): void;
  cleanup(): void;
  /** Takes each decrypted payload outside a key exchange. A result stops the parser. */
  _onPayload(payload: Uint8Array): unknown;
  _skipNextInboundPacket: boolean;
  _kex: { sessionID: Uint8Array; remoteExtInfoEnabled: boolean };
  _onHandshakeComplete(negotiated: unknown): void;
  _decipher: { inSeqno: number; _onPayload(payload: Uint8Array): unknown };
  /** The payload starts 5 bytes into a packet. */
  _cipher: { allocPacket(size: number): Uint8Array; encrypt(packet: Uint8Array): void };
}

/** Makes an engine. */
export function createEngine(options: EngineOptions): Engine {
  return new Protocol(options);
}

/** Reads a key file's text, or a public key's blob. */
export function parseKey(source: string | Buffer): ParsedKey | Error {
  try {
    const key = [keyParser.parseKey(source)].flat()[0] ?? new Error("it holds no key");
    if (key.type?.startsWith("ecdsa-") && key.isPrivateKey()) mendEcdsa(key);
    return key;
  } catch (error) {
    return error as Error;
  }
}

/**
 * ssh2 writes an ECDSA scalar with a sign byte or without leading zeros, where SEC 1 fixes its
 * length. OpenSSL lets that pass, but Deno refuses it, and so half of all keys.
 */
function mendEcdsa(key: ParsedKey): void {
  const bits = Number(key.type.slice(-3)), size = Math.ceil(bits / 8);
  const der = Buffer.from(key.getPrivatePEM().replace(/^-.*/gm, ""), "base64");
  // The scalar is the octet string after the version, which is 1.
  const at = der.indexOf(Uint8Array.of(0x02, 0x01, 0x01, 0x04)) + 5;
  const scalar = Buffer.concat([Buffer.alloc(size), der.subarray(at, at + der[at - 1])]);
  const point = key.getPublicSSH().subarray(-2 * size);
  const [d, x, y] = [scalar.subarray(-size), point.subarray(0, size), point.subarray(size)]
    .map((bytes) => bytes.toString("base64url"));
  const mended = createPrivateKey({ key: { kty: "EC", crv: `P-${bits}`, d, x, y }, format: "jwk" });
  key.sign = (data) => sign(`sha${bits === 521 ? 512 : bits}`, data, mended);
}

/** A signature's blob in the form that `verify` takes, or nothing if it is malformed. */
export function importSignature(signature: Buffer, keyType: string): Buffer | undefined {
  try {
    return utils.sigSSHToASN1(signature, keyType);
  } catch {
    // Its DER writer asserts that neither number is empty.
    return undefined;
  }
}

// Its Poly1305 is WebAssembly.
await crypto.init;
