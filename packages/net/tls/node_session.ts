import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { setImmediate } from "node:timers";
import type { PeerCertificate, TLSSocket } from "node:tls";
import type { CloseReason, TlsInfo } from "@netrole/core";
import type { Session, SessionEvents, TlsConfig } from "./engine.ts";
import { certificateFailure, type CertificateFault, tlsFailure } from "./failure.ts";

/** The most plaintext that one call hands to the runtime. */
const MAX_ENCRYPT = 64 * 1024;
/** Turns of the runtime's loop with no sign of life, after which it holds nothing more. */
const QUIET_TURNS = 2;

const FAULTS: readonly (readonly [code: RegExp, fault: CertificateFault])[] = [
  [/^CERT_HAS_EXPIRED$/, "expired"],
  [/^CERT_NOT_YET_VALID$/, "not_yet_valid"],
  [/^ERR_TLS_CERT_ALTNAME|^HOSTNAME_MISMATCH$/, "name_mismatch"],
  [/^UNABLE_TO_(GET_ISSUER|VERIFY)|SELF_SIGNED|^CERT_(UNTRUSTED|SIGNATURE_FAILURE)$/, "untrusted"],
];

/** The certificate behind each ticket, which Node does not give again when a client resumes. */
const ticketPeers = new WeakMap<Uint8Array, Uint8Array | undefined>();

/** A `TLSSocket` on a stream in memory. */
export class NodeSession implements Session {
  /** The socket's side of the ciphertext. It never ends, so the socket's end is `close_notify`. */
  readonly wire: Duplex;
  readonly #verify: TlsConfig["verify"];
  #events: SessionEvents | undefined;
  #socket: TLSSocket | undefined;
  #peer: Uint8Array | undefined;
  #activity = 0;

  constructor(events: SessionEvents, verify: TlsConfig["verify"]) {
    this.#events = events;
    this.#verify = verify;
    this.wire = new Duplex({
      read(): void {},
      write: (bytes: Buffer, _encoding, done): void => {
        this.#activity++;
        this.#events?.send(bytes);
        done();
      },
    });
    this.wire.on("error", (error) => this.fail(error));
  }

  /** Takes the socket: a client's from the start, and a server's once it is secure. */
  adopt(socket: TLSSocket): TLSSocket {
    this.#socket = socket;
    socket.on("error", (error) => this.fail(error));
    socket.on("drain", () => this.#events?.writable());
    socket.on("end", () => this.#events?.ended());
    socket.on("data", (bytes: Buffer<ArrayBuffer>) => {
      this.#activity++;
      this.#events?.plaintext(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
    });
    return socket;
  }

  /** The handshake is over, but the peer may not have been judged yet. */
  secure(socket: TLSSocket, ticket?: Uint8Array): void {
    if (!this.#events) return void socket.destroy();
    const peer: Partial<PeerCertificate> = socket.getPeerCertificate() ?? {};
    const demanded = this.#verify === "required" || (this.#verify === "optional" && peer.raw);
    if (demanded && !socket.authorized) return this.#events.failed(refusal(socket, peer));
    const resumed = socket.isSessionReused();
    if (demanded) this.#peer = peer.raw ?? (resumed ? ticketPeers.get(ticket!) : undefined);
    this.#events.secured({
      alpn: socket.alpnProtocol || undefined,
      version: socket.getProtocol() as TlsInfo["version"],
      cipher: socket.getCipher().standardName,
      resumed,
      peer: this.#peer,
    });
  }

  /** Passes a ticket on, unless the server was refused: resuming skips the check of its name. */
  keep(ticket: Uint8Array): void {
    ticketPeers.set(ticket, this.#peer);
    this.#events?.ticket(ticket);
  }

  /** `socket` is a server's, where that never became secure. */
  fail(error: Error, socket?: TLSSocket): void {
    const refused = !this.#socket && this.#verify === "required" && socket?.authorizationError;
    const detail = (error as { reason?: string }).reason ?? error.message;
    this.#events?.failed({ ...(refused ? refusal(socket, {}) : tlsFailure(detail)), cause: error });
  }

  decrypt(bytes: Uint8Array): void {
    if (!this.#socket?.readableEnded) this.wire.push(Buffer.from(bytes));
  }

  encrypt(bytes: Uint8Array): number {
    const socket = this.#socket!;
    if (socket.writableNeedDrain) return 0;
    const copy = Buffer.from(bytes.subarray(0, MAX_ENCRYPT));
    socket.write(copy);
    return copy.length;
  }

  settle(done: () => void): void {
    const wait = (turns: number, seen: number): void => {
      if (seen !== this.#activity) setImmediate(wait, QUIET_TURNS, this.#activity);
      else if (turns > 0) setImmediate(wait, turns - 1, seen);
      else done();
    };
    wait(QUIET_TURNS, this.#activity);
  }

  shutdown(done: () => void): void {
    // If the peer has ended too, Deno destroys the socket as soon as it finishes, which is before
    // `close_notify` has left it. So finishing waits.
    const socket = this.#socket!, final = socket._final;
    socket._final = (finish) => {
      final.call(socket, (error) => this.settle(() => finish(error)));
      // Deno 2.8 holds it back until the next write, which never comes.
      (socket as { _handle?: { _flushEncOut?(): void } })._handle?._flushEncOut?.();
    };
    socket.end(done);
  }

  free(): void {
    this.#events = undefined;
    // This may be the middle of one of the socket's own calls.
    setImmediate(() => {
      this.#socket?.destroy();
      this.wire.destroy();
    });
  }
}

/** Why `socket` does not authorize its peer. */
function refusal(socket: TLSSocket, peer: Partial<PeerCertificate>): CloseReason {
  const { valid_from: from, valid_to: to, subjectaltname: names } = peer;
  // Deno reports a certificate that is out of date as one that it could not verify.
  if (to && Date.parse(to) < Date.now()) return certificateFailure("expired", `valid until ${to}`);
  if (from && Date.parse(from) > Date.now()) {
    return certificateFailure("not_yet_valid", `valid from ${from}`);
  }
  const code = String(socket.authorizationError);
  const fault = FAULTS.find(([pattern]) => pattern.test(code))?.[1] ?? "invalid";
  return certificateFailure(fault, fault === "name_mismatch" && names ? `it has ${names}` : code);
}
