import { fail, type Section } from "./section.ts";
import type { ServerTlsConfig, TlsConfig } from "./types.ts";

// The SSL_OP_ flags of OpenSSL's ssl.h.
const NO_TICKET = 0x4000n, NO_TLS_1_2 = 0x8000000n, NO_TLS_1_3 = 0x20000000n;
/** What is done anyway: no compression, no reuse of key shares, our cipher order, TLS 1.2 or later. */
const ALWAYS = 0x20000n | 0x80000n | 0x100000n | 0x400000n | 0x1000000n | 0x2000000n | 0x4000000n |
  0x10000000n;
const CHOICES = NO_TICKET | NO_TLS_1_2 | NO_TLS_1_3;

/** The protocols under `key` that are spoken here. */
export function readAlpn(section: Section, key: string): string[] | undefined {
  const names = section.text(key)?.split(",").map((name) => name.trim()).filter(Boolean);
  if (!names) return undefined;
  const spoken: string[] = names.filter((name) => name === "h2" || name === "http/1.1");
  if (spoken.length === 0) section.fail(key, 'must have "h2" or "http/1.1".');
  const others = names.filter((name) => !spoken.includes(name));
  if (others.length > 0) {
    section.warn(section.last(key)!, `has ${others.join(", ")}, which is not offered.`);
  }
  return spoken;
}

/** The TLS that a vhost serves, if it has a certificate. */
export function readServerTls(
  vhost: Section,
  defaultAlpn: readonly string[],
): ServerTlsConfig | undefined {
  const ignoreMissingCertificate = vhost.switch("ignore-missing-cert") ?? false;
  const clientCertificateRequired = vhost.switch("client-cert-required") ?? false;
  const allowNonTls = vhost.switch("allow-non-tls") ?? false;
  const [redirect, serve] = [vhost.switch("redirect-http"), vhost.switch("allow-http-on-https")];
  const { cert, key } = readPair(vhost, "host-ssl", ignoreMissingCertificate);
  const settings = {
    ca: vhost.file("host-ssl-ca"),
    ciphers: vhost.text("ciphers"),
    tls13Ciphers: vhost.text("tls13-ciphers"),
    curves: vhost.text("ecdh-curve"),
    ...readFlags(vhost, "ssl-option"),
    alpn: readAlpn(vhost, "alpn") ?? defaultAlpn,
  };
  if (clientCertificateRequired && !(cert && settings.ca)) {
    vhost.fail("client-cert-required", 'needs "host-ssl-cert", "host-ssl-key" and "host-ssl-ca".');
  }
  if (!cert || !key) {
    vhost.ignore(
      'this vhost has no "host-ssl-cert", so it has no TLS',
      "host-ssl-ca",
      "ciphers",
      "tls13-ciphers",
      "ecdh-curve",
      "ssl-option-set",
      "ssl-option-clear",
      "alpn",
      "redirect-http",
    );
    return undefined;
  }
  if (!allowNonTls && (redirect || serve)) {
    vhost.fail(redirect ? "redirect-http" : "allow-http-on-https", 'needs "allow-non-tls": "1".');
  }
  const plainHttp = redirect ? "redirect" : serve ? "serve" : "refuse";
  if (plainHttp === "serve" && clientCertificateRequired) {
    vhost.fail("allow-http-on-https", 'would let clients past "client-cert-required". Remove one.');
  }
  return {
    cert,
    key,
    ...settings,
    clientCertificateRequired,
    ignoreMissingCertificate,
    allowNonTls,
    plainHttp,
  };
}

/** The TLS of the connections that a vhost makes. */
export function readClientTls(vhost: Section): TlsConfig {
  // A client needs no setting up here, so this is only checked.
  vhost.switch("enable-client-ssl");
  return {
    ...readPair(vhost, "client-ssl", false),
    ca: vhost.file("client-ssl-ca"),
    ciphers: vhost.text("client-ssl-ciphers"),
    tls13Ciphers: vhost.text("client-tls13-ciphers"),
    curves: vhost.text("client-ecdh-curve"),
    ...readFlags(vhost, "ssl-client-option"),
  };
}

function readPair(
  vhost: Section,
  prefix: string,
  mayBeMissing: boolean,
): Pick<TlsConfig, "cert" | "key"> {
  const names = [`${prefix}-cert`, `${prefix}-key`];
  const given = names.filter((name) => vhost.last(name));
  if (given.length === 1) {
    // Asking for it keeps it from being taken for a misspelling of the partner.
    vhost.last(`${prefix}-ca`);
    vhost.required(names.find((name) => name !== given[0])!, `"${given[0]}" needs its partner`);
  }
  const [cert, key] = names.map((name) => mayBeMissing ? vhost.path(name) : vhost.file(name));
  return { cert, key };
}

function readFlags(
  vhost: Section,
  prefix: string,
): Pick<TlsConfig, "minVersion" | "maxVersion" | "resume"> {
  const sum = (key: string, possible: bigint): bigint =>
    vhost.all(key).reduce((all, entry) => {
      const flags = BigInt(vhost.integerOf(entry, 0, Number.MAX_SAFE_INTEGER));
      const rest = flags & ~possible;
      if (rest) {
        fail(
          entry,
          `has the flags 0x${rest.toString(16)}, which cannot be honoured. Without them it is "${
            flags & possible
          }".`,
        );
      }
      return all | flags;
    }, 0n);
  const flags = sum(`${prefix}-set`, ALWAYS | CHOICES) & ~sum(`${prefix}-clear`, CHOICES);
  if (flags & NO_TLS_1_2 && flags & NO_TLS_1_3) {
    vhost.fail(`${prefix}-set`, "turns off both TLS 1.2 and 1.3, which leaves no version.");
  }
  return {
    minVersion: flags & NO_TLS_1_2 ? "TLSv1.3" : "TLSv1.2",
    maxVersion: flags & NO_TLS_1_3 ? "TLSv1.2" : "TLSv1.3",
    resume: flags & NO_TICKET ? false : undefined,
  };
}
