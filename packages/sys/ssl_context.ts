import { cString } from "./library.ts";
import { Ssl, sslCalls, takeSslError } from "./ssl.ts";
import { sslCallbacks } from "./ssl_connection.ts";

/** OpenSSL's own three, but with the fastest first, as browsers order them. */
const TLS13_SUITES = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

/** What an `SSL_CTX` is made from. Certificates and the key are PEM, one block a string. */
export interface SslSettings {
  /** Whether its sessions accept, rather than connect. */
  readonly server: boolean;
  /** This end's certificate, then its intermediates. */
  readonly chain: readonly string[];
  /** The private key of the first certificate in `chain`. */
  readonly key: string | undefined;
  /** What to trust, or else the system's store. */
  readonly ca: readonly string[] | undefined;
  /** Whether the peer must show a good certificate, may show none, or is not checked. */
  readonly verify: "required" | "optional" | "none";
  /** The oldest version to agree to. */
  readonly minVersion: "TLSv1.2" | "TLSv1.3";
  /** The newest version to agree to. */
  readonly maxVersion: "TLSv1.2" | "TLSv1.3";
  /** The cipher suites in OpenSSL's notation, or else its defaults. */
  readonly ciphers: string | undefined;
  /** The groups for key exchange in OpenSSL's notation, or else its defaults. */
  readonly curves: string | undefined;
  /** Unset means wherever the library can. */
  readonly resume: boolean | undefined;
  /** Whether sessions report their secrets. */
  readonly keylog: boolean;
}

const VERSIONS = { "TLSv1.2": Ssl.TLS1_2_VERSION, "TLSv1.3": Ssl.TLS1_3_VERSION };
const VERIFY_MODES = {
  required: Ssl.VERIFY_PEER | Ssl.VERIFY_FAIL_IF_NO_PEER_CERT,
  optional: Ssl.VERIFY_PEER,
  none: 0,
};

/** An `SSL_CTX`. Connections hold their own reference, so it may be freed while they go on. */
export class SslContext {
  /** It is null once freed, which OpenSSL refuses with an error. */
  pointer: Deno.PointerValue;
  readonly #ssl = sslCalls();

  /** It throws an error that names the setting which OpenSSL refused. */
  constructor(settings: SslSettings) {
    this.pointer = this.#ssl.SSL_CTX_new(this.#ssl.TLS_method());
    if (!this.pointer) throw new Error(`OpenSSL cannot start: ${takeSslError()}`);
    try {
      this.#setProtocol(settings);
      this.#setIdentity(settings);
      this.#setTrust(settings);
      this.#setSessions(settings);
    } catch (error) {
      this.free();
      throw error;
    } finally {
      // An error left in the queue would be taken for the next connection's.
      this.#ssl.ERR_clear_error();
    }
  }

  /** Lets go of the `SSL_CTX`, which lasts until its last session is freed. */
  free(): void {
    this.#ssl.SSL_CTX_free(this.pointer);
    this.pointer = null;
  }

  #control(command: number, value: number, pointer: Deno.PointerValue = null): number {
    return this.#ssl.SSL_CTX_ctrl(this.pointer, command, value, pointer);
  }

  #setProtocol({ server, minVersion, maxVersion, ciphers, curves, keylog }: SslSettings): void {
    const ssl = this.#ssl, context = this.pointer;
    this.#control(Ssl.CTRL_MODE, Ssl.MODE_RELEASE_BUFFERS | Ssl.MODE_NO_AUTO_CHAIN);
    this.#control(Ssl.CTRL_SET_MIN_PROTO_VERSION, VERSIONS[minVersion]);
    this.#control(Ssl.CTRL_SET_MAX_PROTO_VERSION, VERSIONS[maxVersion]);
    ssl.SSL_CTX_set_options(context, Ssl.OP_NO_RENEGOTIATION | Ssl.OP_CIPHER_SERVER_PREFERENCE);
    if (server) this.#control(Ssl.CTRL_SET_DH_AUTO, 1);
    if (server) ssl.SSL_CTX_set_alpn_select_cb(context, sslCallbacks().selectAlpn, null);
    if (keylog) ssl.SSL_CTX_set_keylog_callback(context, sslCallbacks().keylog);
    if (curves !== undefined) {
      const list = cString(curves);
      demand("curves", ssl.SSL_CTX_ctrl_string(context, Ssl.CTRL_SET_GROUPS_LIST, 0, list));
    }
    // One list covers both versions, as in Node. OpenSSL keeps those of TLS 1.3 apart.
    const names = ciphers?.split(":") ?? [];
    const suites = names.filter((name) => name.startsWith("TLS_")).join(":");
    const older = names.filter((name) => !name.startsWith("TLS_")).join(":");
    demand("ciphers", ssl.SSL_CTX_set_ciphersuites(context, cString(suites || TLS13_SUITES)));
    if (older) demand("ciphers", ssl.SSL_CTX_set_cipher_list(context, cString(older)));
    else if (suites) this.#control(Ssl.CTRL_SET_MIN_PROTO_VERSION, Ssl.TLS1_3_VERSION);
  }

  #setIdentity({ chain, key }: SslSettings): void {
    if (key === undefined) return;
    const ssl = this.#ssl, context = this.pointer;
    for (const [index, pem] of chain.entries()) {
      withCertificate("cert", pem, (certificate) => {
        if (index === 0) return ssl.SSL_CTX_use_certificate(context, certificate);
        return this.#control(Ssl.CTRL_CHAIN_CERT, 1, certificate);
      });
    }
    const parsed = readPem("key", key, ssl.PEM_read_bio_PrivateKey);
    const result = ssl.SSL_CTX_use_PrivateKey(context, parsed);
    ssl.EVP_PKEY_free(parsed);
    demand("key", result);
  }

  #setTrust({ server, ca, verify }: SslSettings): void {
    const ssl = this.#ssl, context = this.pointer;
    ssl.SSL_CTX_set_verify(context, VERIFY_MODES[verify], null);
    if (verify === "none") return;
    if (!ca) return demand("ca", ssl.SSL_CTX_set_default_verify_paths(context));
    const store = ssl.SSL_CTX_get_cert_store(context);
    // What the user names is trusted, even if it is not a root.
    ssl.X509_STORE_set_flags(store, Ssl.X509_V_FLAG_PARTIAL_CHAIN);
    for (const pem of ca) {
      withCertificate("ca", pem, (certificate) => {
        if (server) ssl.SSL_CTX_add_client_CA(context, certificate);
        return ssl.X509_STORE_add_cert(store, certificate);
      });
    }
  }

  /** A server keeps no sessions: its clients hold them, as tickets. */
  #setSessions({ server, resume = true }: SslSettings): void {
    const ssl = this.#ssl, context = this.pointer;
    const keeps = resume && !server;
    const mode = keeps ? Ssl.SESS_CACHE_CLIENT | Ssl.SESS_CACHE_NO_INTERNAL : Ssl.SESS_CACHE_OFF;
    this.#control(Ssl.CTRL_SET_SESS_CACHE_MODE, mode);
    if (keeps) ssl.SSL_CTX_sess_set_new_cb(context, sslCallbacks().newSession);
    // Without a name, OpenSSL fails every resumed handshake where clients are verified.
    if (server) ssl.SSL_CTX_set_session_id_context(context, cString("netrole"), 7);
    if (resume) return;
    ssl.SSL_CTX_set_options(context, Ssl.OP_NO_TICKET);
    ssl.SSL_CTX_set_num_tickets(context, 0);
  }
}

function demand(setting: string, result: unknown): void {
  if (!result) throw new Error(`OpenSSL refuses "${setting}": ${takeSslError()}`);
}

function readPem(
  setting: string,
  pem: string,
  read: (bio: Deno.PointerValue, into: null, ask: null, passphrase: null) => Deno.PointerValue,
): Deno.PointerValue {
  const ssl = sslCalls();
  const bio = ssl.BIO_new(ssl.BIO_s_mem());
  const bytes = new TextEncoder().encode(pem);
  ssl.BIO_write(bio, bytes, bytes.length);
  const parsed = read(bio, null, null, null);
  ssl.BIO_free(bio);
  demand(setting, parsed);
  return parsed;
}

function withCertificate(
  setting: string,
  pem: string,
  use: (certificate: Deno.PointerValue) => number,
): void {
  const certificate = readPem(setting, pem, sslCalls().PEM_read_bio_X509);
  const result = use(certificate);
  sslCalls().X509_free(certificate);
  demand(setting, result);
}
