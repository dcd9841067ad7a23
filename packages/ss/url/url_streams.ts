import { X509Certificate } from "node:crypto";
import { Buffer } from "node:buffer";
import { type Context, Retry, type RetryPolicy, UsageError } from "@netrole/core";
import { is, pickOptions, type Rules } from "@netrole/core/internal";
import { defaultContext, type NetworkSettings } from "@netrole/net";
import { BlobStore } from "../blobs.ts";
import type { ProtocolBinding } from "../client/binding.ts";
import { NETWORK_RULES } from "../create_streams.ts";
import type { StreamProtocol, StreamType } from "../policy/model.ts";
import { parsePolicy } from "../policy/parse.ts";
import { Runtime } from "../runtime.ts";
import { StreamSet } from "../stream_set.ts";

/** What a policy would say, and a URL cannot. */
export interface UrlSettings
  extends Pick<NetworkSettings, "resolver" | "routes" | "localAddress" | "interface" | "proxy"> {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** The authorities to trust as PEM, in place of the system's. */
  ca?: string | Uint8Array;
  /** When to try again, or `false` for never. @default { backoff: [1000, 2000, 4000], conceal: 3 } */
  retry?: RetryPolicy | false;
}

export const URL_RULES: Rules<UrlSettings> = {
  ...NETWORK_RULES,
  context: is.object,
  ca: is.either(is.string, is.object),
  retry: is.either(is.object, is.oneOf(false)),
};

/** The schemes of libwebsockets, each of which also has a form with an `s` for TLS. */
const SCHEMES: Readonly<Record<string, StreamProtocol>> = {
  http: "h1",
  h2: "h2",
  ws: "ws",
  mqtt: "mqtt",
  raw: "raw",
};

const BINDINGS: Readonly<Record<StreamProtocol, () => Promise<ProtocolBinding>>> = {
  h1: async () => (await import("../bindings/h1.ts")).h1,
  h2: async () => (await import("../bindings/h2.ts")).h2,
  ws: async () => (await import("../bindings/ws.ts")).ws,
  mqtt: async () => (await import("../bindings/mqtt.ts")).mqtt,
  raw: async () => (await import("../bindings/raw.ts")).raw,
};

/** Streams whose policy has one type, made from a URL. */
export interface UrlStreams {
  readonly streams: StreamSet;
  readonly type: StreamType;
  close(): Promise<void>;
}

/** Makes the policy that `input` stands for, with `more` keys, and loads its protocol. */
export async function urlStreams(
  input: string | URL,
  settings: UrlSettings,
  more: Partial<StreamType>,
): Promise<UrlStreams> {
  const { ca, retry = { backoff: [1000, 2000, 4000], conceal: 3 } } = settings;
  const url = URL.parse(input);
  const scheme = url?.protocol.slice(0, -1) ?? "";
  const tls = !Object.hasOwn(SCHEMES, scheme);
  const plain = tls ? scheme.replace(/s$/, "") : scheme;
  if (!url?.hostname || !Object.hasOwn(SCHEMES, plain)) {
    // The URL is left out, as it may hold a password.
    refuse(
      `be valid, and start with ${Object.keys(SCHEMES).map((it) => `${it}(s)://`).join(", ")}`,
    );
  }
  const protocol = SCHEMES[plain];
  const name = `${url.protocol}//${url.host}`;
  if (retry) new Retry(retry);
  if (ca !== undefined && !tls) refuse('use TLS, for "ca" to mean anything');
  const blobs = new BlobStore();
  const base = parsePolicy({ s: [{ url: { endpoint: "localhost", protocol, tls } }] });
  const { backoff = [1000, 2000, 4000], jitter = 30, conceal = Infinity } = retry || { conceal: 0 };
  const type: StreamType = {
    ...base.streams.url,
    name,
    endpoint: url.hostname.replace(/^\[|\]$/g, "").replace(/^\+|\$/g, encodeURIComponent),
    port: Number(url.port || base.streams.url.port),
    trust: ca === undefined ? undefined : certificatesOf(ca),
    retryScheme: { backoff, conceal, jitterpc: jitter, svalidping: 30, svalidhup: 60 },
    ...protocolKeys(url, protocol, blobs),
    ...more,
  };
  const runtime = new Runtime({
    context: settings.context ?? defaultContext(),
    policy: { ...base, streams: { [name]: type } },
    blobs,
    protocols: [await BINDINGS[protocol]()],
    network: pickOptions(settings, NETWORK_RULES),
  });
  const streams = new StreamSet(runtime.context, runtime.open);
  return { streams, type, close: () => streams.close().finally(() => runtime.close()) };
}

function protocolKeys(url: URL, protocol: StreamProtocol, blobs: BlobStore): Partial<StreamType> {
  const [user, password] = [url.username, url.password].map(unescaped);
  if (protocol === "raw") {
    if (!url.port || url.pathname.length > 1 || url.search || user) {
      refuse("be a host and port alone");
    }
    return {};
  }
  if (protocol === "mqtt") {
    blobs.set("mqtt_username", user || undefined);
    blobs.set("mqtt_password", password || undefined);
    // A last "#" is a wildcard here, though to a URL it is an empty fragment.
    const topic = unescaped(url.pathname.slice(1)) + (url.href.endsWith("/#") ? "#" : "");
    if (!topic || url.search || topic.includes("${")) {
      refuse("have a topic as its path, and no query");
    }
    return { mqtt_subscribe: topic, mqtt_topic: /[+#]/.test(topic) ? undefined : topic };
  }
  const keys = {
    http_url: (url.pathname + url.search).replaceAll("${", "$%7B"),
    allow_redirects: true,
    direct_proto_str: true,
  };
  if (!user && !password) return keys;
  blobs.set("auth", Buffer.from(`${user}:${password}`).toString("base64"));
  return { ...keys, http_auth_header: "authorization", http_auth_preamble: "Basic " };
}

function certificatesOf(ca: string | Uint8Array): string[] {
  const text = typeof ca === "string" ? ca : Buffer.from(ca).toString("latin1");
  if (text.includes("-----BEGIN")) return [text];
  try {
    return [new X509Certificate(ca).toString()];
  } catch (cause) {
    throw new UsageError("invalid_option", '"ca" must hold certificates, as PEM or DER.', {
      cause,
    });
  }
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return refuse('have each "%" written as "%25"');
  }
}

function refuse(what: string): never {
  throw new UsageError("invalid_argument", `The URL must ${what}.`);
}
