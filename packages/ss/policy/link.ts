import { createPrivateKey, X509Certificate } from "node:crypto";
import { Buffer } from "node:buffer";
import { nearest } from "@netrole/core/internal";
import { whyIdle } from "./idle_keys.ts";
import { STREAM_KEYS } from "./keys.ts";
import type { AuthScheme, RetryScheme, StreamType } from "./model.ts";
import { quote, suggest } from "./problems.ts";
import { dictionary, type Reader } from "./reader.ts";

/** A policy as it was written, with its overlays applied. */
export interface Written {
  readonly release?: string;
  readonly product?: string;
  readonly "via-socks5"?: string;
  readonly retry: Record<string, Partial<RetryScheme>>;
  readonly certs: Record<string, string>;
  readonly trust_stores: { name: string; stack: string[] }[];
  readonly auth: (Partial<AuthScheme> & { name: string })[];
  readonly s: Record<string, Partial<StreamType>>;
}

/** The keys in which `${name}` stands for metadata. */
const TEMPLATES = [
  "endpoint",
  "http_url",
  "mqtt_topic",
  "mqtt_subscribe",
  "mqtt_will_topic",
  "mqtt_will_message",
  "mqtt_birth_topic",
  "mqtt_birth_message",
] as const;
const FLAGS_OFF = Object.fromEntries(
  Object.entries(STREAM_KEYS).filter(([, key]) => key.shape.kind === "flag")
    .map(([name]) => [name, false]),
);
const NEVER_GIVE_UP = 65535;
/** Each guess looks at every stream type, so only the first warnings get one. */
const MAX_GUESSES = 10;

/** Resolves the names in a policy, and checks what no single value shows. */
export class Linker {
  readonly auth: Record<string, AuthScheme> = dictionary();
  readonly streams: Record<string, StreamType> = dictionary();
  readonly #written: Written;
  readonly #reader: Reader;
  readonly #stores = dictionary<readonly string[]>();
  readonly #certificates = new Map<string, string>();

  constructor(written: Written, reader: Reader) {
    this.#written = written;
    this.#reader = reader;
    written.trust_stores.forEach(({ name, stack }, index) => {
      this.#stores[name] = stack.map((cert, at) =>
        this.#certificate(cert, `trust_stores[${index}].stack[${at}]`)
      );
    });
    written.auth.forEach((scheme, index) => {
      this.#find(written.s, "stream type", scheme.streamtype, `auth[${index}].streamtype`);
      this.auth[scheme.name] = { blob: 0, ...scheme };
    });
    for (const name in written.s) this.streams[name] = this.#stream(name);
    this.#checkRideshares();
    this.#warnOfIdlePings();
  }

  #stream(name: string): StreamType {
    const written = this.#written.s[name];
    const path = `s.${name}`;
    const { protocol = "h1", tls } = written;
    const retry = this.#find(this.#written.retry, "retry scheme", written.retry, `${path}.retry`);
    const store = written.tls_trust_store;
    const type = {
      ...FLAGS_OFF,
      name,
      protocol,
      endpoint: "",
      port: protocol === "mqtt" ? (tls ? 8883 : 1883) : tls ? 443 : 80,
      metadata: dictionary(),
      http_resp_map: dictionary(),
      options: dictionary(),
      ...written,
      "via-socks5": (written["via-socks5"] ?? this.#written["via-socks5"]) || undefined,
      http_method: written.http_method?.toUpperCase(),
      retryScheme: retry && retryScheme(retry),
      trust: this.#find(this.#stores, "trust store", store, `${path}.tls_trust_store`),
      authScheme: this.#find(this.auth, "auth scheme", written.use_auth, `${path}.use_auth`),
      identity: this.#identity(written, path),
    } as StreamType;
    this.#find(this.#written.s, "stream type", type.rideshare, `${path}.rideshare`);
    this.#checkMetadata(type, path);
    this.#checkEndpoint(type, path);
    this.#warnOfIdleKeys(type, path);
    return type;
  }

  #checkMetadata(type: StreamType, path: string): void {
    for (const key of TEMPLATES) {
      for (const [, name, end] of type[key]?.matchAll(/\$\{([^}]*)(\}?)/g) ?? []) {
        if (!end) this.#reader.fail(`${path}.${key}`, 'A "${" has no "}".');
        this.#find(type.metadata, "metadata", name, `${path}.${key}`);
      }
    }
    for (const key of ["aws_region", "aws_service"] as const) {
      this.#find(type.metadata, "metadata", type[key], `${path}.${key}`);
      if (type.authScheme?.type === "sigv4" && type[key] === undefined) {
        this.#reader.fail(`${path}.use_auth`, `SigV4 needs "${key}", the name of a metadata item.`);
      }
    }
  }

  #checkEndpoint(
    { name, endpoint, server, local_sink, protocol, tls, identity }: StreamType,
    path: string,
  ): void {
    const reader = this.#reader;
    // A socket's path and a vhost's name may hold anything, and so may the name in a placeholder.
    const host = /^[+!]/.test(endpoint) ? "" : endpoint.replace(/\$\{[^{}]*\}/g, "x");
    if (/[/?]|^(?:[\w.-]+|\[.*\]):\d+$/.test(host)) {
      const keys = '"protocol", "tls", "port" and "http_url"';
      reader.fail(`${path}.endpoint`, `Give the host alone. The rest goes in ${keys}.`);
    }
    if (/\s/.test(host)) {
      reader.fail(`${path}.endpoint`, `A host has no spaces, but this is ${quote(endpoint)}.`);
    }
    if (!server) {
      if (endpoint.startsWith("!")) {
        reader.fail(`${path}.endpoint`, 'Only a type with "server": true can bind to a vhost.');
      }
      if (!endpoint && !local_sink && reader.has(path)) {
        // In an overlay, this is most often a misspelling of a type that is there.
        const guess = reader.warnings.length < MAX_GUESSES &&
          nearest(name.slice(0, 100), Object.keys(this.streams));
        const hint = guess ? ` Did you mean ${quote(guess)}?` : "";
        reader.warn(path, `There is no "endpoint", so this type cannot connect.${hint}`);
      }
    } else if (protocol === "mqtt") {
      reader.fail(`${path}.protocol`, "A server speaks h1, h2, ws or raw.");
    } else if (tls && !identity && !endpoint.startsWith("!")) {
      reader.fail(`${path}.tls`, 'A server with TLS needs "server_cert" and "server_key".');
    }
  }

  #warnOfIdleKeys(type: StreamType, path: string): void {
    for (const [name, value] of Object.entries(this.#written.s[type.name])) {
      const why = value !== false && this.#reader.has(`${path}.${name}`) && whyIdle(type, name);
      if (why) this.#reader.warn(`${path}.${name}`, `"${name}" is ignored: ${why}.`);
    }
  }

  #warnOfIdlePings(): void {
    const pingless = Object.values(this.streams).filter((type) =>
      type.retry !== undefined && !type.server &&
      (type.local_sink || type.protocol === "h1" || type.protocol === "raw")
    );
    for (const [scheme, types] of Map.groupBy(pingless, (type) => type.retry)) {
      const keys = (["svalidping", "svalidhup"] as const).filter((key) =>
        types[0].retryScheme![key]
      );
      const places = [`retry.${scheme}.${keys[0]}`, ...types.map(({ name }) => `s.${name}.retry`)];
      const path = keys.length > 0 && places.find((place) => this.#reader.has(place));
      if (!path) continue;
      const what = `${keys.map(quote).join(" and ")} ${keys.length > 1 ? "are" : "is"} ignored`;
      const who = quote(types[0].name) + (types.length > 1 ? ` and ${types.length - 1} more` : "");
      this.#reader.warn(path, `${what} by ${who}: only h2, ws and mqtt have a ping.`);
    }
  }

  #checkRideshares(): void {
    const cleared = new Set<string>();
    for (const first in this.streams) {
      const chain = new Set<string>();
      for (let name: string | undefined = first; name !== undefined && !cleared.has(name);) {
        if (chain.has(name)) {
          this.#reader.fail(`s.${name}.rideshare`, `${quote(name)} ends up riding with itself.`);
        }
        chain.add(name);
        name = this.streams[name].rideshare;
      }
      for (const name of chain) cleared.add(name);
    }
  }

  #identity(type: Partial<StreamType>, path: string): StreamType["identity"] {
    const { server_cert, server_key } = type;
    if (server_cert === undefined && server_key === undefined) return undefined;
    if (server_cert === undefined || server_key === undefined) {
      const given = server_cert === undefined ? "server_key" : "server_cert";
      this.#reader.fail(`${path}.${given}`, 'Set both "server_cert" and "server_key", or neither.');
    }
    const cert = this.#certificate(server_cert, `${path}.server_cert`);
    const der = this.#der(server_key, `${path}.server_key`);
    for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
      try {
        const key = createPrivateKey({ key: der, format: "der", type });
        return { cert, key: key.export({ format: "pem", type: "pkcs8" }).toString() };
      } catch {
        // DER does not say which of the three forms it is in.
      }
    }
    return this.#reader.fail(`${path}.server_key`, `${quote(server_key)} is not a private key.`);
  }

  #certificate(name: string, path: string): string {
    let pem = this.#certificates.get(name);
    if (pem) return pem;
    const der = this.#der(name, path);
    try {
      new X509Certificate(der);
    } catch {
      const at = this.#reader.has(`certs.${name}`) ? `certs.${name}` : path;
      this.#reader.fail(at, `${quote(name)} is not an X.509 certificate. Was it cut short?`);
    }
    const lines = der.toString("base64").replace(/.{1,64}/g, "$&\n");
    pem = `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
    this.#certificates.set(name, pem);
    return pem;
  }

  #der(name: string, path: string): Buffer {
    return Buffer.from(this.#find(this.#written.certs, "certificate", name, path)!, "base64");
  }

  #find<Value>(
    among: Readonly<Record<string, Value>>,
    what: string,
    name: string | undefined,
    path: string,
  ): Value | undefined {
    if (name === undefined) return undefined;
    if (name in among) return among[name];
    const hint = suggest(name, Object.keys(among));
    return this.#reader.fail(path, `There is no ${what} ${quote(name)}. ${hint}`);
  }
}

function retryScheme(written: Partial<RetryScheme>): RetryScheme {
  const { backoff = [1000], conceal = 0, jitterpc = 30, svalidping = 0, svalidhup = 0 } = written;
  return {
    backoff,
    conceal: conceal === NEVER_GIVE_UP ? Infinity : conceal,
    jitterpc,
    svalidping,
    svalidhup,
  };
}
