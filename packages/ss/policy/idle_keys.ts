import { STREAM_KEYS } from "./keys.ts";
import type { StreamType } from "./model.ts";

const NEED_TLS = /^(tls_trust_store|client_cert|server_cert|server_key)$/;
const SETTLED_BY_VHOST = /^(port|tls|server_cert|server_key)$/;
const OF_SINKS =
  /^(local_sink|metadata|options|retry|nailed_up|opportunistic|timeout_ms|payload_fmt|\w+_buflen\w*)$/;
/** Keys that only qualify another, each with that other. */
const QUALIFIES: readonly (readonly [RegExp, keyof StreamType])[] = [
  [/^mqtt_will_/, "mqtt_will_topic"],
  [/^mqtt_birth_/, "mqtt_birth_topic"],
  [/^mqtt_retain$/, "mqtt_topic"],
  [/^http_multipart_filename$/, "http_multipart_name"],
];

/** Why the key `name`, which is honoured elsewhere, has no effect in `type`. */
export function whyIdle(type: StreamType, name: string): string | undefined {
  const { side, protocols } = STREAM_KEYS[name as keyof typeof STREAM_KEYS];
  if (type.local_sink && !type.server) {
    return OF_SINKS.test(name) ? undefined : "a local sink has no connection";
  }
  if (side && side !== (type.server ? "server" : "client")) return `it is for ${side}s`;
  if (protocols && !protocols.includes(type.protocol)) return `it is not for ${type.protocol}`;
  if (type.endpoint.startsWith("!") && SETTLED_BY_VHOST.test(name)) return "the vhost decides that";
  if (!type.tls && NEED_TLS.test(name)) return '"tls" is not true';
  if (type.protocol !== "ws" && name.startsWith("ws_")) {
    if (!type.server) return `it is not for ${type.protocol} clients`;
    if (type.ws_subprotocol === undefined) return 'there is no "ws_subprotocol"';
  }
  if (name === "via-socks5" && type.endpoint.startsWith("+")) return "a Unix socket is local";
  if (name === "allow_redirects" && type.http_fail_redirect) return '"http_fail_redirect" is true';
  const signs = type.authScheme?.type === "sigv4";
  if (/^aws_(region|service)$/.test(name) && !signs) return '"use_auth" names no sigv4 scheme';
  if (
    /^(http_auth_|auth_hexify)/.test(name) && (signs || !(type.authScheme ?? type.http_auth_header))
  ) {
    return "this type sends no token";
  }
  const missing = QUALIFIES.find(([keys, main]) => keys.test(name) && type[main] === undefined);
  return missing && `there is no "${missing[1]}"`;
}
