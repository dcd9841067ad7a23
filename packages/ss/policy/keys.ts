import type { FlagKey, NumberKey, StreamProtocol, TextKey } from "./model.ts";
import { flag, header, integer, list, named, record, type Shape, text } from "./shapes.ts";

/** The newest `schema-version` that this loader understands. */
const SCHEMA_VERSION = 1;
/** The longest wait that timers take, in milliseconds. */
const MAX_WAIT = 2 ** 31 - 1;

/** A key of an object: the shape of its value, and what it means. */
export interface Key {
  readonly shape: Shape;
  readonly about: string;
  /** Why nothing honours it. */
  readonly ignored?: string;
  /** The protocols that honour it, if not all. */
  readonly protocols?: readonly StreamProtocol[];
  /** The side that honours it, if not both. */
  readonly side?: "client" | "server";
}

type Scope = Pick<Key, "protocols" | "side">;

const CLIENT: Scope = { side: "client" };
const SERVER: Scope = { side: "server" };
const HTTP: Scope = { side: "client", protocols: ["h1", "h2"] };
const H2: Scope = { side: "client", protocols: ["h2"] };
const WEB: Scope = { side: "client", protocols: ["h1", "h2", "ws"] };
const WS: Scope = { protocols: ["h1", "h2", "ws"] };
const MQTT: Scope = { side: "client", protocols: ["mqtt"] };

function key(shape: Shape, about: string, scope?: Scope): Key {
  return { shape, about, ...scope };
}

function ignored(shape: Shape, why: string): Key {
  return { shape, about: `Ignored: ${why}.`, ignored: why };
}

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const ANYTHING: Shape = { kind: "anything" };
const name = text("^[^\\x00-\\x1f]+$", "a name");
const line = text("^[^\\x00-\\x1f\\x7f]*$", "one line of text");
const socks = text("^(\\S+:\\d{1,5})?$", '"host:port"');
const bytes = integer(0, 2 ** 32 - 1);
const qos = integer(0, 2);
const u16 = integer(0, 65535);

/** Every key of a stream type. */
export const STREAM_KEYS: Readonly<
  Record<
    | FlagKey
    | TextKey
    | NumberKey
    | "protocol"
    | "metadata"
    | "http_resp_map"
    | "options"
    | "plugins",
    Key
  >
> = {
  endpoint: key(line, "A host, `+path` or `+@name`. For a server, also an interface or `!vhost`."),
  port: key(u16, "The port. By default 80 or 443, and for MQTT 1883 or 8883."),
  protocol: key(
    { kind: "choice", values: ["h1", "h2", "ws", "mqtt", "raw"] },
    "The wire protocol. By default h1.",
  ),
  "via-socks5": key(socks, "A SOCKS5 proxy for this type, in place of the policy's.", CLIENT),
  tls: key(flag, "Use TLS."),
  tls_trust_store: key(name, "The trust store for the server. By default the system's.", CLIENT),
  client_cert: key(integer(0, 254), "The slot of the client certificate to present.", CLIENT),
  opportunistic: key(flag, "Connect only when there is something to do.", CLIENT),
  nailed_up: key(flag, "Connect at once, and again whenever the connection drops.", CLIENT),
  retry: key(name, "The retry scheme.", CLIENT),
  timeout_ms: key(integer(0, MAX_WAIT), "The length of a timeout that is started without one."),
  swake_validity: key(flag, "Validity checks are worth waking a suspended device for.", CLIENT),
  perf: key(flag, "Report how long each step of a connection took.", CLIENT),
  metadata: key(named(header(true)), "Metadata names, each with its HTTP header or an empty text."),
  direct_proto_str: key(flag, "Any header can be used as metadata, named with its colon.", WS),
  payload_fmt: key(line, "A label for the format of payloads, for the application to read."),
  local_sink: key(flag, "Streams of this type go to a sink in the same process.", CLIENT),
  attr_priority: key(integer(0, 7), "The priority of packets. 7 needs CAP_NET_ADMIN.", CLIENT),
  attr_low_latency: key(flag, "Mark packets for low delay.", CLIENT),
  attr_high_throughput: key(flag, "Mark packets for high throughput.", CLIENT),
  attr_high_reliability: key(flag, "Mark packets for high reliability.", CLIENT),
  attr_low_cost: key(flag, "Mark packets for low cost.", CLIENT),
  urgent_tx: ignored(flag, "it has no defined effect, in libwebsockets either"),
  urgent_rx: ignored(flag, "it has no defined effect, in libwebsockets either"),
  plugins: ignored(list(ANYTHING), "libwebsockets has dropped stream plugins"),

  proxy_buflen: key(bytes, "Bytes that the proxy holds for a client.", CLIENT),
  proxy_buflen_rxflow_on_above: key(
    bytes,
    "The proxy stops reading above this many bytes.",
    CLIENT,
  ),
  proxy_buflen_rxflow_off_below: key(bytes, "The proxy reads again below this many bytes.", CLIENT),
  client_buflen: key(bytes, "Bytes of a proxied client that are held for the endpoint.", CLIENT),
  client_buflen_rxflow_on_above: key(
    bytes,
    "A proxied client is held back above this many.",
    CLIENT,
  ),
  client_buflen_rxflow_off_below: key(bytes, "A proxied client goes on below this many.", CLIENT),

  use_auth: key(name, "The auth scheme.", WEB),
  aws_region: key(name, "The metadata that holds the region for SigV4.", WEB),
  aws_service: key(name, "The metadata that holds the service for SigV4.", WEB),
  http_auth_header: key(header(), "The header that carries the token.", WEB),
  http_auth_preamble: key(line, "Text before the token, such as `Bearer `.", WEB),
  auth_hexify: key(flag, "Send the token as hexadecimal.", WEB),
  http_dsn_header: key(header(), "The header that carries the device's serial number.", WEB),
  http_fwv_header: key(header(), "The header that carries the firmware version.", WEB),
  http_devtype_header: key(header(), "The header that carries the device type.", WEB),

  http_method: key(text(`^${TOKEN}$`, "an HTTP method"), "The method. By default GET.", HTTP),
  http_url: key(line, "The path and query.", WEB),
  http_expect: key(integer(100, 999), "The one status that is a success, in place of 2xx.", HTTP),
  http_resp_map: key(
    named(integer(1000, 65535), "^[1-9]\\d\\d$", "an HTTP status"),
    "Statuses, each with the user state that it is reported as.",
    HTTP,
  ),
  allow_redirects: key(flag, "Follow redirects.", WEB),
  http_fail_redirect: key(flag, "A redirect is a failure.", WEB),
  http_cookies: key(flag, "Keep cookies and send them back.", WEB),
  http_no_content_length: key(flag, "Send bodies without `Content-Length`.", HTTP),
  http_www_form_urlencoded: key(flag, "Payloads are URL-encoded forms.", HTTP),
  http_multipart_name: key(line, "Send each payload as a multipart part of this name.", HTTP),
  http_multipart_filename: key(line, "The file name of that part.", HTTP),
  http_mime_content_type: key(line, "The content type of that part.", HTTP),
  http_multipart_ss_in: key(flag, "Deliver each part of a multipart reply as a message.", HTTP),
  rideshare: key(name, "The stream type whose payload follows in the same request.", HTTP),
  long_poll: key(flag, "The reply may stay open and silent for any time.", HTTP),
  nghttp2_quirk_end_stream: key(
    flag,
    "End a request that has no body with its headers, as is always done.",
    H2,
  ),
  h2q_oflow_txcr: key(flag, "Bear with a peer that overflows the HTTP/2 window.", H2),

  ws_subprotocol: key(line, "The subprotocol to ask for, or to accept.", WS),
  ws_binary: key(flag, "Send binary messages, not text.", WS),
  ws_prioritize_reads: key(flag, "Handle what has arrived before sending, as is always done.", {
    side: "client",
    protocols: ["ws"],
  }),

  mqtt_topic: key(line, "The topic to publish to.", MQTT),
  mqtt_subscribe: key(line, "The filter to subscribe to.", MQTT),
  mqtt_qos: key(qos, "The QoS of both.", MQTT),
  mqtt_retain: key(flag, "Publish retained messages.", MQTT),
  mqtt_keep_alive: key(u16, "The keep-alive, in seconds.", MQTT),
  mqtt_clean_start: key(flag, "Start without an earlier session.", MQTT),
  mqtt_will_topic: key(line, "The topic of the will.", MQTT),
  mqtt_will_message: key(text(), "The payload of the will.", MQTT),
  mqtt_will_qos: key(qos, "The QoS of the will.", MQTT),
  mqtt_will_retain: key(flag, "Retain the will.", MQTT),
  mqtt_birth_topic: key(line, "The topic of a message that is sent on connecting.", MQTT),
  mqtt_birth_message: key(text(), "The payload of that message.", MQTT),
  mqtt_birth_qos: key(qos, "The QoS of that message.", MQTT),
  mqtt_birth_retain: key(flag, "Retain that message.", MQTT),
  aws_iot: key(flag, "Keep topics within the limits of AWS IoT.", MQTT),

  server: key(flag, "Listen, instead of connecting."),
  server_cert: key(name, "The entry of `certs` that is the server's certificate.", SERVER),
  server_key: key(name, "The entry of `certs` that is its private key.", SERVER),
  options: key(named(text()), "Settings for the server's handlers to read.", SERVER),
};

/** Spellings that libwebsockets' manual has and its parser lacks. */
const STREAM_ALIASES = {
  "client cert": "client_cert",
  "mqtt qos": "mqtt_qos",
  http_multipart_content_type: "http_mime_content_type",
};

const RETRY = record({
  backoff: key(list(integer(0, MAX_WAIT), 1), "Milliseconds before each retry. The last repeats."),
  conceal: key(u16, "Failures in a row that a retry hides. 65535 never gives up."),
  jitterpc: key(integer(0, 100), "Up to this percentage is added to each wait."),
  svalidping: key(u16, "Seconds without proof that the peer is there before a ping."),
  svalidhup: key(u16, "Seconds without such proof before hanging up."),
});

const STACK = list(name, 1);

const TRUST_STORE = record({
  name: key(name, "What `tls_trust_store` calls it."),
  stack: key(STACK, "The entries of `certs` that it trusts."),
}, { required: ["name", "stack"], shorthand: ["name", "stack"] });

const AUTH = record({
  name: key(name, "What `use_auth` calls it."),
  type: key(name, "`sigv4` signs requests. Anything else sends a token."),
  streamtype: key(name, "The stream type that fetches a new token."),
  blob: key(integer(0, 3), "The slot of the blob store that holds the token or the keys."),
}, { required: ["name"] });

/** The whole file. The loader and the JSON Schema are both made from this. */
export const POLICY: Shape = record({
  $schema: key(text(), "The JSON Schema, for editors."),
  release: key(text(), "The policy's own version."),
  product: key(text(), "The product that it is for."),
  "schema-version": key(integer(0, SCHEMA_VERSION), "The version of the format that it needs."),
  "via-socks5": key(socks, "A SOCKS5 proxy for all client streams, as `host:port`."),
  retry: key(named(RETRY), "Retry schemes, by name."),
  certs: key(
    named(text("^[A-Za-z0-9+/\\s]+(=\\s*){0,2}$", "base64 DER: PEM without its dashed lines")),
    "Certificates and server keys as base64 DER, by name.",
  ),
  trust_stores: key(list(TRUST_STORE), "Sets of certificates to check servers against."),
  auth: key(list(AUTH), "Ways to authenticate."),
  metrics: ignored(list(ANYTHING), "metrics are read from the context, not sent on a schedule"),
  s: key(named(record(STREAM_KEYS, { aliases: STREAM_ALIASES })), "Stream types, by name."),
}, {
  aliases: { Release: "release", Product: "product", "Schema-version": "schema-version" },
});
