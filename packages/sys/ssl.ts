import { lazyLibrary, type Library } from "./library.ts";

// libcrypto's functions are found through libssl, which links to it. `long` and `size_t` are
// declared as 32 bits, for the reason given in libc.ts.
/** Calls into OpenSSL, as `Deno.dlopen` takes them. */
export const SSL_CALLS = {
  OPENSSL_init_ssl: { parameters: ["u64", "pointer"], result: "i32" },

  BIO_s_mem: { parameters: [], result: "pointer" },
  BIO_new: { parameters: ["pointer"], result: "pointer" },
  BIO_up_ref: { parameters: ["pointer"], result: "i32" },
  BIO_free: { parameters: ["pointer"], result: "i32" },
  BIO_read: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  BIO_write: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  BIO_ctrl_pending: { parameters: ["pointer"], result: "u32" },

  ERR_get_error: { parameters: [], result: "u32" },
  ERR_clear_error: { parameters: [], result: "void" },
  ERR_reason_error_string: { parameters: ["u32"], result: "pointer" },

  PEM_read_bio_X509: {
    parameters: ["pointer", "pointer", "pointer", "pointer"],
    result: "pointer",
  },
  PEM_read_bio_PrivateKey: {
    parameters: ["pointer", "pointer", "pointer", "pointer"],
    result: "pointer",
  },
  EVP_PKEY_free: { parameters: ["pointer"], result: "void" },
  i2d_X509_bio: { parameters: ["pointer", "pointer"], result: "i32" },
  X509_free: { parameters: ["pointer"], result: "void" },
  X509_STORE_add_cert: { parameters: ["pointer", "pointer"], result: "i32" },
  X509_STORE_set_flags: { parameters: ["pointer", "u32"], result: "i32" },
  X509_VERIFY_PARAM_set1_ip_asc: { parameters: ["pointer", "buffer"], result: "i32" },
  X509_verify_cert_error_string: { parameters: ["u32"], result: "pointer" },

  TLS_method: { parameters: [], result: "pointer" },
  SSL_CTX_new: { parameters: ["pointer"], result: "pointer" },
  SSL_CTX_free: { parameters: ["pointer"], result: "void" },
  SSL_CTX_ctrl: { parameters: ["pointer", "i32", "u32", "pointer"], result: "i32" },
  SSL_CTX_ctrl_string: {
    name: "SSL_CTX_ctrl",
    parameters: ["pointer", "i32", "u32", "buffer"],
    result: "i32",
  },
  SSL_CTX_set_options: { parameters: ["pointer", "u64"], result: "u64" },
  SSL_CTX_set_cipher_list: { parameters: ["pointer", "buffer"], result: "i32" },
  SSL_CTX_set_ciphersuites: { parameters: ["pointer", "buffer"], result: "i32" },
  SSL_CTX_use_certificate: { parameters: ["pointer", "pointer"], result: "i32" },
  SSL_CTX_use_PrivateKey: { parameters: ["pointer", "pointer"], result: "i32" },
  SSL_CTX_get_cert_store: { parameters: ["pointer"], result: "pointer" },
  SSL_CTX_add_client_CA: { parameters: ["pointer", "pointer"], result: "i32" },
  SSL_CTX_set_default_verify_paths: { parameters: ["pointer"], result: "i32" },
  SSL_CTX_set_verify: { parameters: ["pointer", "i32", "pointer"], result: "void" },
  SSL_CTX_set_num_tickets: { parameters: ["pointer", "u32"], result: "i32" },
  SSL_CTX_set_session_id_context: { parameters: ["pointer", "buffer", "u32"], result: "i32" },
  SSL_CTX_sess_set_new_cb: { parameters: ["pointer", "pointer"], result: "void" },
  SSL_CTX_set_keylog_callback: { parameters: ["pointer", "pointer"], result: "void" },
  SSL_CTX_set_alpn_select_cb: { parameters: ["pointer", "pointer", "pointer"], result: "void" },

  SSL_new: { parameters: ["pointer"], result: "pointer" },
  SSL_free: { parameters: ["pointer"], result: "void" },
  SSL_ctrl: { parameters: ["pointer", "i32", "u32", "buffer"], result: "i32" },
  SSL_set_bio: { parameters: ["pointer", "pointer", "pointer"], result: "void" },
  SSL_set_accept_state: { parameters: ["pointer"], result: "void" },
  SSL_set_connect_state: { parameters: ["pointer"], result: "void" },
  SSL_set_alpn_protos: { parameters: ["pointer", "buffer", "u32"], result: "i32" },
  SSL_set1_host: { parameters: ["pointer", "buffer"], result: "i32" },
  SSL_set_hostflags: { parameters: ["pointer", "u32"], result: "void" },
  SSL_get0_param: { parameters: ["pointer"], result: "pointer" },
  SSL_set_session: { parameters: ["pointer", "pointer"], result: "i32" },
  SSL_do_handshake: { parameters: ["pointer"], result: "i32" },
  SSL_read: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  SSL_write: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  SSL_shutdown: { parameters: ["pointer"], result: "i32" },
  SSL_get_error: { parameters: ["pointer", "i32"], result: "i32" },
  SSL_get_verify_result: { parameters: ["pointer"], result: "u32" },
  SSL_get0_peer_certificate: { parameters: ["pointer"], result: "pointer" },
  SSL_get0_alpn_selected: { parameters: ["pointer", "buffer", "buffer"], result: "void" },
  SSL_get_current_cipher: { parameters: ["pointer"], result: "pointer" },
  SSL_version: { parameters: ["pointer"], result: "i32" },
  SSL_session_reused: { parameters: ["pointer"], result: "i32" },
  SSL_select_next_proto: {
    parameters: ["pointer", "pointer", "pointer", "u32", "buffer", "u32"],
    result: "i32",
  },
  SSL_CIPHER_standard_name: { parameters: ["pointer"], result: "pointer" },
  i2d_SSL_SESSION: { parameters: ["pointer", "buffer"], result: "i32" },
  d2i_SSL_SESSION: { parameters: ["pointer", "buffer", "u32"], result: "pointer" },
  SSL_SESSION_free: { parameters: ["pointer"], result: "void" },
} as const;

/** The functions of OpenSSL 3 that TLS needs. */
export type SslCalls = Library<typeof SSL_CALLS>;

const open = lazyLibrary("libssl.so.3", SSL_CALLS);
let started = false;

/** Opens the system's OpenSSL 3 on first use. It throws if there is none. */
export function sslCalls(): SslCalls {
  // Left to itself OpenSSL frees its tables at exit, while workers may be in the middle of a call.
  started ||= open().OPENSSL_init_ssl(Ssl.OPENSSL_INIT_NO_ATEXIT, null) === 1;
  return open();
}

/** The values of OpenSSL's macros, named as in its headers less the `SSL_`. */
export const Ssl = {
  OPENSSL_INIT_NO_ATEXIT: 0x80000n,
  TLS1_2_VERSION: 0x303,
  TLS1_3_VERSION: 0x304,
  ERROR_WANT_READ: 2,
  ERROR_ZERO_RETURN: 6,
  CTRL_MODE: 33,
  CTRL_SET_SESS_CACHE_MODE: 44,
  CTRL_SET_TLSEXT_HOSTNAME: 55,
  CTRL_CHAIN_CERT: 89,
  CTRL_SET_GROUPS_LIST: 92,
  CTRL_SET_DH_AUTO: 118,
  CTRL_SET_MIN_PROTO_VERSION: 123,
  CTRL_SET_MAX_PROTO_VERSION: 124,
  MODE_NO_AUTO_CHAIN: 0x8,
  MODE_RELEASE_BUFFERS: 0x10,
  OP_NO_TICKET: 1n << 14n,
  OP_CIPHER_SERVER_PREFERENCE: 1n << 22n,
  OP_NO_RENEGOTIATION: 1n << 30n,
  SESS_CACHE_OFF: 0,
  SESS_CACHE_CLIENT: 1,
  SESS_CACHE_NO_INTERNAL: 0x300,
  VERIFY_PEER: 1,
  VERIFY_FAIL_IF_NO_PEER_CERT: 2,
  TLSEXT_ERR_OK: 0,
  TLSEXT_ERR_NOACK: 3,
  NPN_NEGOTIATED: 1,
  X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS: 0x4,
  X509_V_FLAG_PARTIAL_CHAIN: 0x80000,
} as const;

/** The text at a pointer that OpenSSL returned. */
export function sslText(pointer: Deno.PointerValue): string {
  return pointer ? Deno.UnsafePointerView.getCString(pointer) : "";
}

/** The first cause in this thread's error queue, which is left empty. */
export function takeSslError(): string {
  const ssl = sslCalls();
  const reason = sslText(ssl.ERR_reason_error_string(ssl.ERR_get_error()));
  ssl.ERR_clear_error();
  return reason || "unknown error";
}
