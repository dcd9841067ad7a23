/** A wire protocol that a stream type can name. */
export type StreamProtocol = "h1" | "h2" | "ws" | "mqtt" | "raw";

/** For each stream type of a policy, the union of its metadata names. The compiler makes one. */
export type StreamTypes = { readonly [type: string]: string };

/** Keys of a stream type that are `true` or `false`, and `false` if left out. */
export type FlagKey =
  | "tls"
  | "opportunistic"
  | "nailed_up"
  | "allow_redirects"
  | "urgent_tx"
  | "urgent_rx"
  | "attr_low_latency"
  | "attr_high_throughput"
  | "attr_high_reliability"
  | "attr_low_cost"
  | "long_poll"
  | "perf"
  | "swake_validity"
  | "direct_proto_str"
  | "auth_hexify"
  | "http_no_content_length"
  | "http_www_form_urlencoded"
  | "http_cookies"
  | "http_fail_redirect"
  | "http_multipart_ss_in"
  | "nghttp2_quirk_end_stream"
  | "h2q_oflow_txcr"
  | "ws_binary"
  | "ws_prioritize_reads"
  | "mqtt_retain"
  | "mqtt_clean_start"
  | "mqtt_will_retain"
  | "mqtt_birth_retain"
  | "aws_iot"
  | "local_sink"
  | "server";

/** Keys of a stream type that hold text. The name of a header is in lower case, with no colon. */
export type TextKey =
  | "endpoint"
  | "via-socks5"
  | "retry"
  | "tls_trust_store"
  | "use_auth"
  | "aws_region"
  | "aws_service"
  | "payload_fmt"
  | "rideshare"
  | "http_method"
  | "http_url"
  | "http_auth_header"
  | "http_auth_preamble"
  | "http_dsn_header"
  | "http_fwv_header"
  | "http_devtype_header"
  | "http_multipart_name"
  | "http_multipart_filename"
  | "http_mime_content_type"
  | "ws_subprotocol"
  | "mqtt_topic"
  | "mqtt_subscribe"
  | "mqtt_will_topic"
  | "mqtt_will_message"
  | "mqtt_birth_topic"
  | "mqtt_birth_message"
  | "server_cert"
  | "server_key";

/** Keys of a stream type that hold a whole number. */
export type NumberKey =
  | "port"
  | "client_cert"
  | "timeout_ms"
  | "attr_priority"
  | "proxy_buflen"
  | "proxy_buflen_rxflow_on_above"
  | "proxy_buflen_rxflow_off_below"
  | "client_buflen"
  | "client_buflen_rxflow_on_above"
  | "client_buflen_rxflow_off_below"
  | "http_expect"
  | "mqtt_qos"
  | "mqtt_keep_alive"
  | "mqtt_will_qos"
  | "mqtt_birth_qos";

/**
 * One entry of a policy's `s`. Its keys are spelt as in the file. What it refers to by name is
 * there too, so a stream needs nothing else and outlives a change of policy.
 */
export interface StreamType<Metadata extends string = string>
  extends
    Readonly<Record<FlagKey, boolean>>,
    Readonly<Partial<Record<TextKey, string> & Record<NumberKey, number>>> {
  /** The name that an application asks for. */
  readonly name: string;
  /** The wire protocol. @default "h1" */
  readonly protocol: StreamProtocol;
  /** A host, `+path` or `+@name`; for a server also an interface or `!vhost`. @default "" */
  readonly endpoint: string;
  /** The port. @default 80 or 443; for MQTT 1883 or 8883 */
  readonly port: number;
  /** The SOCKS5 proxy as `host:port`: this type's own, or else the policy's. */
  readonly "via-socks5"?: string;
  /** Each metadata name and its header, in lower case with no colon, or `""`. No prototype. */
  readonly metadata: Readonly<Record<Metadata, string>>;
  /** The user state that each HTTP status is reported as. */
  readonly http_resp_map: Readonly<Record<number, number>>;
  /** Settings that a server's handlers can read. */
  readonly options: Readonly<Record<string, string>>;
  /** The scheme that `retry` names. */
  readonly retryScheme?: RetryScheme;
  /** The certificates of the store that `tls_trust_store` names, each as PEM. */
  readonly trust?: readonly string[];
  /** The scheme that `use_auth` names. */
  readonly authScheme?: AuthScheme;
  /** What `server_cert` and `server_key` name, as PEM. */
  readonly identity?: { readonly cert: string; readonly key: string };
}

/** One entry of a policy's `retry`. */
export interface RetryScheme {
  /** Milliseconds before each retry; the last repeats. @default [1000] */
  readonly backoff: readonly number[];
  /** Failures in a row that a retry hides. The file's 65535 is `Infinity` here. @default 0 */
  readonly conceal: number;
  /** Up to this percentage is added to each wait at random. @default 30 */
  readonly jitterpc: number;
  /** Seconds without proof that the peer is there before a ping; 0 for never. @default 0 */
  readonly svalidping: number;
  /** Seconds without such proof before hanging up; 0 for never. @default 0 */
  readonly svalidhup: number;
}

/** One entry of a policy's `auth`. */
export interface AuthScheme {
  /** What `use_auth` calls it. */
  readonly name: string;
  /** `"sigv4"` signs requests. Anything else sends a token. */
  readonly type?: string;
  /** The stream type that fetches a new token. */
  readonly streamtype?: string;
  /** The slot of the blob store that holds the token or the keys. @default 0 */
  readonly blob: number;
}

/** Where something was written. */
export interface PolicyPlace {
  /** The file, or the name that the text was given. */
  readonly source: string;
  /** The line, from 1. */
  readonly line: number;
  /** The way to the value, such as `s.mintest.retry`. */
  readonly path: string;
}

/** Something in a policy that has no effect. */
export interface PolicyWarning extends PolicyPlace {
  /** One line, which starts with the place. */
  readonly message: string;
}

/** A policy in the shape of its file. */
export type PolicyDocument = Readonly<Record<string, unknown>>;

/** A policy whose values and references have been checked. Its records have no prototype. */
export interface Policy<Streams extends StreamTypes = StreamTypes> {
  /** The policy's own version. */
  readonly release?: string;
  /** The product that it is for. */
  readonly product?: string;
  /** The stream types, by name. */
  readonly streams: { readonly [Name in keyof Streams]: StreamType<Streams[Name]> };
  /** The ways to authenticate, by name. */
  readonly auth: Readonly<Record<string, AuthScheme>>;
  /** The keys that have no effect, each with the reason. */
  readonly warnings: readonly PolicyWarning[];
  /** The policy as strict JSON data, with its overlays applied and without ignored keys. */
  readonly document: PolicyDocument;
}
