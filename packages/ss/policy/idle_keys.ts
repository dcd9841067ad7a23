import { STREAM_KEYS } from "./keys.ts";
import type { StreamType } from "./model.ts";

const NEED_TLS = /^(tls_trust_store|client_cert|server_cert|server_key)$/;
const SETTLED_BY_VHOST = /^(port|tls|server_cert|server_key)$/;
const OF_SINKS =
  /^(local_sink|metadata|options|retry|nailed_up|opportunistic|timeout_ms|payload_fmt|\w+_buflen\w*)$/;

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
  return undefined;
}
