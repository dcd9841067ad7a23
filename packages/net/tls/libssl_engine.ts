import { SSL_MAX_RECORD, SslConnection, SslContext } from "@netrole/sys/internal";
import { receiveBuffer } from "../receive_buffer.ts";
import type { Credentials, Session, SessionEvents, TlsConfig, TlsEngine } from "./engine.ts";
import { certificateFailure, type CertificateFault, tlsFailure } from "./failure.ts";

/** The most bytes that one call hands to OpenSSL, in each direction. */
const MAX_DECRYPT = 256 * 1024, MAX_ENCRYPT = 64 * 1024;

/** By `X509_V_ERR` number. */
const FAULTS: Record<number, CertificateFault> = {
  2: "untrusted", // UNABLE_TO_GET_ISSUER_CERT
  7: "untrusted", // CERT_SIGNATURE_FAILURE
  9: "not_yet_valid",
  10: "expired",
  18: "untrusted", // DEPTH_ZERO_SELF_SIGNED_CERT
  19: "untrusted", // SELF_SIGNED_CERT_IN_CHAIN
  20: "untrusted", // UNABLE_TO_GET_ISSUER_CERT_LOCALLY
  21: "untrusted", // UNABLE_TO_VERIFY_LEAF_SIGNATURE
  62: "name_mismatch", // HOSTNAME_MISMATCH
  64: "name_mismatch", // IP_ADDRESS_MISMATCH
};

/** TLS by the system's OpenSSL. All of its events happen inside the call that causes them. */
export const libsslEngine: TlsEngine = {
  name: "libssl",
  unsupported: () => undefined,

  load(config: TlsConfig): Credentials {
    const context = new SslContext(config);
    const verifies = config.verify !== "none";
    return {
      accept(events, alpn): Session {
        const ssl = new SslConnection(context.pointer, verifies, events);
        ssl.accept(alpn);
        return new LibsslSession(ssl, events);
      },
      connect(events, target): Session {
        const ssl = new SslConnection(context.pointer, verifies, events);
        try {
          ssl.connect(target);
        } catch (error) {
          ssl.free();
          throw error;
        }
        const session = new LibsslSession(ssl, events);
        session.flush();
        session.reportFailure();
        return session;
      },
      free: () => context.free(),
    };
  },
};

// The thread's scratch buffers. An event may lead to another session's call, as with TLS inside
// TLS, so each level of calls has its own.
const scratches: Uint8Array[] = [];
let level = 0;

function borrow(): Uint8Array {
  return scratches[level++] ??= receiveBuffer(MAX_DECRYPT + 2 * SSL_MAX_RECORD);
}

class LibsslSession implements Session {
  #ssl: SslConnection | undefined;
  readonly #events: SessionEvents;
  /** Whether a write waits for the rest of a message from the peer. */
  #blocked = false;

  constructor(ssl: SslConnection, events: SessionEvents) {
    this.#ssl = ssl;
    this.#events = events;
  }

  decrypt(bytes: Uint8Array): void {
    const events = this.#events;
    const scratch = borrow();
    try {
      for (let at = 0; at < bytes.length; at += MAX_DECRYPT) {
        const ssl = this.#ssl;
        if (!ssl || ssl.state === "ended") return;
        const part = bytes.length > MAX_DECRYPT ? bytes.subarray(at, at + MAX_DECRYPT) : bytes;
        // All is read before any event, as sessions share their BIOs.
        const size = ssl.decrypt(part, scratch);
        this.flush();
        const { agreement } = ssl;
        if (agreement && this.#ssl) {
          ssl.agreement = undefined;
          events.secured(agreement);
        }
        if (size > 0 && this.#ssl) events.plaintext(scratch.subarray(0, size));
        if ((ssl.state as string) === "ended" && this.#ssl) events.ended();
        this.reportFailure();
      }
    } finally {
      level--;
    }
    if (!this.#blocked || !this.#ssl) return;
    this.#blocked = false;
    events.writable();
  }

  encrypt(bytes: Uint8Array): number {
    const size = Math.min(bytes.length, MAX_ENCRYPT);
    // A role may answer the plaintext that came just ahead of a failure.
    if (!this.#ssl || this.#ssl.failure) return size;
    this.#blocked = !this.#ssl.encrypt(bytes, size);
    this.flush();
    this.reportFailure();
    return this.#blocked ? 0 : size;
  }

  settle(done: () => void): void {
    done();
  }

  shutdown(done: () => void): void {
    this.#ssl?.shutdown();
    this.flush();
    done();
  }

  free(): void {
    this.#ssl?.free();
    this.#ssl = undefined;
  }

  flush(): void {
    const scratch = borrow();
    try {
      const bytes = this.#ssl?.takeOutput(scratch);
      if (bytes) this.#events.send(bytes);
    } finally {
      level--;
    }
  }

  reportFailure(): void {
    const failure = this.#ssl?.failure;
    if (!failure) return;
    const { reason, verifyError } = failure;
    this.#events.failed(
      verifyError
        ? certificateFailure(FAULTS[verifyError] ?? "invalid", reason)
        : tlsFailure(reason),
    );
  }
}
