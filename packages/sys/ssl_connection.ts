import { cString } from "./library.ts";
import { Ssl, type SslCalls, sslCalls, sslText, takeSslError } from "./ssl.ts";

/** The most plaintext in one record (RFC 8446 §5.1). */
export const SSL_MAX_RECORD = 16 * 1024;

/** Takes what OpenSSL announces in the middle of a call. It must not call back in, or throw. */
export interface SslObserver {
  /** A line for a key log. */
  keylog(line: string): void;
  /** A session that a client may resume. */
  ticket(session: Uint8Array): void;
}

/** What a client asks of a server. */
export interface SslTarget {
  /** The host name or IP address that the certificate must be for. */
  readonly name: string;
  /** The name to send, which an IP address does not have. */
  readonly serverName: string | undefined;
  /** The protocols to offer, most wanted first. */
  readonly alpn: readonly string[];
  /** An earlier session to resume. */
  readonly ticket: Uint8Array | undefined;
}

/** Why OpenSSL gave up: its own words, and an `X509_V_ERR` number if a certificate was the cause. */
export interface SslFailure {
  /** What OpenSSL said. */
  readonly reason: string;
  /** The `X509_V_ERR` number, or 0. */
  readonly verifyError: number;
}

/** The outcome of a handshake. */
export interface SslAgreement {
  /** The protocol that was picked, if any. */
  readonly alpn: string | undefined;
  /** The version of TLS. */
  readonly version: "TLSv1.2" | "TLSv1.3";
  /** The name of the cipher suite. */
  readonly cipher: string;
  /** Whether an earlier session was resumed. */
  readonly resumed: boolean;
  /** The peer's certificate as DER, if it was verified. */
  readonly peer: Uint8Array | undefined;
}

// All of a thread's connections share one pair of memory BIOs, which every call here leaves empty
// or has its caller empty. A pair each would stay as large as the largest burst that it had seen.
let ssl: SslCalls;
let input: Deno.PointerValue;
let output: Deno.PointerValue;
/** The connection that OpenSSL is working on, for its callbacks. */
let current: SslConnection | undefined;

/** An `SSL` that works on memory. After any call, `takeOutput` must come before the next one. */
export class SslConnection {
  /** How far it has come: `ended` is after the peer's `close_notify`. */
  state: "handshake" | "open" | "ended" | "failed" = "handshake";
  /** Why it failed, once it has. */
  failure: SslFailure | undefined;
  /** Who hears of its secrets and tickets. */
  readonly observer: SslObserver;
  /** The protocol that a server is to pick. */
  alpn: string | undefined;
  /** What was agreed, from the end of the handshake until its owner clears it. */
  agreement: SslAgreement | undefined;
  readonly #pointer: Deno.PointerValue;
  readonly #verifies: boolean;

  /** A session of the `SSL_CTX` at `context`. Call `accept` or `connect` next. */
  constructor(context: Deno.PointerValue, verifies: boolean, observer: SslObserver) {
    ssl ??= sslCalls();
    input ??= ssl.BIO_new(ssl.BIO_s_mem());
    output ??= ssl.BIO_new(ssl.BIO_s_mem());
    this.#pointer = ssl.SSL_new(context);
    if (!this.#pointer) throw new Error(`OpenSSL cannot make a session: ${takeSslError()}`);
    this.#verifies = verifies;
    this.observer = observer;
    ssl.BIO_up_ref(input);
    ssl.BIO_up_ref(output);
    ssl.SSL_set_bio(this.#pointer, input, output);
  }

  /** Makes it the server's end, which picks `alpn`. */
  accept(alpn: string | undefined): void {
    this.alpn = alpn;
    ssl.SSL_set_accept_state(this.#pointer);
  }

  /** Writes the ClientHello. */
  connect({ name, serverName, alpn, ticket }: SslTarget): void {
    const pointer = this.#pointer, host = cString(name), protocols = alpnList(alpn);
    ssl.SSL_set_connect_state(pointer);
    ssl.SSL_set_hostflags(pointer, Ssl.X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    const named = serverName === undefined
      ? ssl.X509_VERIFY_PARAM_set1_ip_asc(ssl.SSL_get0_param(pointer), host)
      : ssl.SSL_set1_host(pointer, host) &&
        ssl.SSL_ctrl(pointer, Ssl.CTRL_SET_TLSEXT_HOSTNAME, 0, cString(serverName));
    if (!named) return this.#fail();
    if (alpn.length > 0) ssl.SSL_set_alpn_protos(pointer, protocols, protocols.length);
    if (ticket) {
      const session = ssl.d2i_SSL_SESSION(null, cursorAt(ticket), ticket.length);
      ssl.SSL_set_session(pointer, session);
      ssl.SSL_SESSION_free(session);
    }
    this.#handshake();
  }

  /**
   * Takes all of `bytes`, and returns how much plaintext it put in `into`. That needs room for
   * two records more than `bytes`: the one that was left half read, and the one asked for last.
   */
  decrypt(bytes: Uint8Array, into: Uint8Array): number {
    ssl.BIO_write(input, bytes, bytes.length);
    if (this.state === "handshake") this.#handshake();
    current = this;
    let size = 0;
    // OpenSSL does not read ahead, so an empty BIO means that no whole record is left. Asking the
    // BIO spares the read that fails, which would allocate and free a record buffer.
    while (ssl.BIO_ctrl_pending(input) > 0) {
      if (this.state !== "open") {
        ssl.BIO_read(input, into.subarray(size), SSL_MAX_RECORD);
        continue;
      }
      const count = ssl.SSL_read(this.#pointer, size ? into.subarray(size) : into, SSL_MAX_RECORD);
      if (count > 0) size += count;
      else this.#explain(count);
    }
    current = undefined;
    return size;
  }

  /**
   * Makes records of the first `size` bytes, or fails. It returns false and takes none while part of
   * a handshake message has come, such as a ticket in several records: OpenSSL wants the rest first.
   */
  encrypt(bytes: Uint8Array, size: number): boolean {
    const result = ssl.SSL_write(this.#pointer, bytes, size);
    if (result === size) return true;
    if (ssl.SSL_get_error(this.#pointer, result) === Ssl.ERROR_WANT_READ) return false;
    this.#fail();
    return true;
  }

  /** Writes `close_notify`. */
  shutdown(): void {
    if (ssl.SSL_shutdown(this.#pointer) < 0) ssl.ERR_clear_error();
  }

  /** The bytes to send, in `scratch` if they fit. */
  takeOutput(scratch: Uint8Array): Uint8Array | undefined {
    const size = ssl.BIO_ctrl_pending(output);
    if (size === 0) return undefined;
    const bytes = size <= scratch.length ? scratch.subarray(0, size) : new Uint8Array(size);
    ssl.BIO_read(output, bytes, size);
    return bytes;
  }

  /** Frees the `SSL`. No call may follow. */
  free(): void {
    ssl.SSL_free(this.#pointer);
  }

  #handshake(): void {
    current = this;
    const result = ssl.SSL_do_handshake(this.#pointer);
    current = undefined;
    if (result !== 1) return this.#explain(result);
    this.state = "open";
    this.agreement = {
      alpn: this.#selectedAlpn(),
      version: ssl.SSL_version(this.#pointer) === Ssl.TLS1_3_VERSION ? "TLSv1.3" : "TLSv1.2",
      cipher: cipherName(ssl.SSL_CIPHER_standard_name(ssl.SSL_get_current_cipher(this.#pointer))),
      resumed: ssl.SSL_session_reused(this.#pointer) === 1,
      peer: this.#verifies ? this.#peerCertificate() : undefined,
    };
  }

  #explain(result: number): void {
    const error = ssl.SSL_get_error(this.#pointer, result);
    if (error === Ssl.ERROR_ZERO_RETURN) this.state = "ended";
    else if (error !== Ssl.ERROR_WANT_READ) this.#fail();
  }

  #fail(): void {
    const verifyError = this.#verifies ? ssl.SSL_get_verify_result(this.#pointer) : 0;
    const reason = takeSslError();
    this.state = "failed";
    this.failure = {
      reason: verifyError ? sslText(ssl.X509_verify_cert_error_string(verifyError)) : reason,
      verifyError,
    };
  }

  #selectedAlpn(): string | undefined {
    if (this.alpn !== undefined) return this.alpn;
    ssl.SSL_get0_alpn_selected(this.#pointer, ADDRESS, LENGTH);
    const pointer = Deno.UnsafePointer.create(ADDRESS[0]);
    if (!pointer || LENGTH[0] === 0) return undefined;
    return new TextDecoder().decode(Deno.UnsafePointerView.getArrayBuffer(pointer, LENGTH[0]));
  }

  #peerCertificate(): Uint8Array | undefined {
    const certificate = ssl.SSL_get0_peer_certificate(this.#pointer);
    if (!certificate || ssl.SSL_get_verify_result(this.#pointer) !== 0) return undefined;
    const bio = ssl.BIO_new(ssl.BIO_s_mem());
    ssl.i2d_X509_bio(bio, certificate);
    const der = new Uint8Array(ssl.BIO_ctrl_pending(bio));
    ssl.BIO_read(bio, der, der.length);
    ssl.BIO_free(bio);
    return der;
  }
}

// Results that C returns through a pointer. An explicit ArrayBuffer keeps them off V8's heap.
const ADDRESS = new BigUint64Array(new ArrayBuffer(8));
const LENGTH = new Uint32Array(new ArrayBuffer(4));

/** A pointer to a pointer to `bytes`, as the `d2i` and `i2d` functions take. */
function cursorAt(bytes: Uint8Array): BigUint64Array<ArrayBuffer> {
  ADDRESS[0] = Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes as Uint8Array<ArrayBuffer>));
  return ADDRESS;
}

const cipherNames = new Map<string, string>();

/** One string for all the connections that use a cipher. */
function cipherName(pointer: Deno.PointerValue): string {
  const name = sslText(pointer);
  if (!cipherNames.has(name)) cipherNames.set(name, name);
  return cipherNames.get(name)!;
}

/** RFC 7301 §3.1: each name follows its length. */
function alpnList(names: readonly string[]): Uint8Array {
  const encoded = names.map((name) => new TextEncoder().encode(name));
  return Uint8Array.from(encoded.flatMap((bytes) => [bytes.length, ...bytes]));
}

let callbacks: Record<"selectAlpn" | "keylog" | "newSession", Deno.PointerValue> | undefined;

/** The C functions that contexts are given. They last as long as the thread. */
export function sslCallbacks(): NonNullable<typeof callbacks> {
  return callbacks ??= {
    selectAlpn: new Deno.UnsafeCallback({
      parameters: ["pointer", "pointer", "pointer", "pointer", "u32", "pointer"],
      result: "i32",
    }, (_ssl, out, outLength, offered, length) => {
      if (current?.alpn === undefined) return Ssl.TLSEXT_ERR_NOACK;
      // The result points into the first list, which has to be the one that outlives this call.
      const ours = alpnList([current.alpn]);
      const found = ssl.SSL_select_next_proto(out, outLength, offered, length, ours, ours.length);
      if (found === Ssl.NPN_NEGOTIATED) return Ssl.TLSEXT_ERR_OK;
      current.alpn = undefined;
      return Ssl.TLSEXT_ERR_NOACK;
    }).pointer,

    keylog: new Deno.UnsafeCallback(
      { parameters: ["pointer", "pointer"], result: "void" },
      (_ssl, line) => current?.observer.keylog(sslText(line)),
    ).pointer,

    newSession: new Deno.UnsafeCallback(
      { parameters: ["pointer", "pointer"], result: "i32" },
      (_ssl, session) => {
        const ticket = new Uint8Array(new ArrayBuffer(ssl.i2d_SSL_SESSION(session, null)));
        ssl.i2d_SSL_SESSION(session, cursorAt(ticket));
        current?.observer.ticket(ticket);
        return 0;
      },
    ).pointer,
  };
}
