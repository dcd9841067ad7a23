import { resolve } from "node:path";
import { domainToASCII } from "node:url";
import { type Context, type RetryPolicy, UsageError } from "@netrole/core";
import { checkOptions, is, type Rule, type Rules } from "@netrole/core/internal";
import type { ListenSettings, TlsMaterial } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";

/** A certificate and its key, as a listener's `tls` takes them. */
export interface KeyPair {
  /** The certificate and its intermediates, as PEM. */
  readonly cert: string;
  /** The private key, as PEM. */
  readonly key: string;
}

/** Who a certificate is requested for. Public authorities leave these out of what they issue. */
export interface Subject {
  /** A country code of two letters. */
  country?: string;
  /** A state or province. */
  state?: string;
  /** A town. */
  locality?: string;
  /** An organization's name. */
  organization?: string;
}

/** Where challenges are answered. Authorities come to port 80 of each name. */
export type ChallengeListener = Pick<ListenSettings, "host" | "port" | "interface">;

/** Options for {@linkcode openCertificate}. */
export interface AcmeOptions {
  /** The `https:` URL of the authority's directory. There is no default. */
  directory: string;
  /** States that you agree to the authority's terms of service. */
  agreeToTerms: true;
  /** The host names to certify, from 1 to 100. */
  names: readonly string[];
  /** The file of the account's key. It is made if it is missing, and certificates may share it. */
  accountKeyPath: string;
  /** The file of the certificate and its intermediates. */
  certPath: string;
  /** The file of the certificate's key. It is made if it is missing, and kept across renewals. */
  keyPath: string;
  /** Where the authority may write to you. @default no contact */
  email?: string;
  /** More of the request's subject. @default the first name alone */
  subject?: Subject;
  /** The authorities that the directory's own certificate must come from. @default the system's */
  ca?: TlsMaterial | readonly TlsMaterial[];
  /** Opens a listener while challenges are pending. @default none: mount `fetch` or `wrap` */
  challenge?: ChallengeListener;
  /** When a failure is tried again. @default after 1, 10 and 100 minutes, then every 6 hours */
  retry?: RetryPolicy;
  /** Milliseconds that one attempt may take. @default 300000 */
  timeout?: number;
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Closes it when it aborts. */
  signal?: AbortSignal;
}

const MAX_NAMES = 100;
const HOST_NAME = /^(?!-)[a-z0-9-]{1,63}(?<!-)(\.(?!-)[a-z0-9-]{1,63}(?<!-))*$/;

function matching(pattern: RegExp, expected: string): Rule {
  return (value) => typeof value === "string" && pattern.test(value) ? undefined : expected;
}

const path = matching(/./, "a file's path");

export const RULES: Rules<AcmeOptions> = {
  directory: (value) =>
    typeof value === "string" && URL.parse(value)?.protocol === "https:"
      ? undefined
      : "an https:// URL",
  agreeToTerms: is.oneOf(true),
  names: is.listOf((value) =>
    typeof value === "string" && asciiName(value)
      ? undefined
      : "a host name (HTTP-01 cannot prove a wildcard, and addresses are not supported)"
  ),
  accountKeyPath: path,
  certPath: path,
  keyPath: path,
  email: matching(/^[^\s@,?]+@[^\s@,?]+$/, "one email address"),
  subject: is.object,
  ca: is.either(is.string, is.object),
  challenge: is.object,
  retry: is.object,
  timeout: is.duration,
  context: is.object,
  signal: is.object,
};

export const SUBJECT_RULES: Rules<Subject> = {
  country: matching(/^[A-Za-z]{2}$/, "a country code of two letters"),
  state: is.string,
  locality: is.string,
  organization: is.string,
};

const CHALLENGE_RULES: Rules<ChallengeListener> = {
  host: LISTEN_SETTING_RULES.host,
  port: LISTEN_SETTING_RULES.port,
  interface: LISTEN_SETTING_RULES.interface,
};

/** A name as certificates spell it, or nothing if it is no host name. */
function asciiName(name: string): string | undefined {
  if (/[\s/\\?#:@%]/.test(name)) return undefined;
  const ascii = domainToASCII(name).replace(/\.$/, "");
  const isAddress = /^[\d.]+$/.test(ascii);
  return ascii.length <= 253 && HOST_NAME.test(ascii) && !isAddress ? ascii : undefined;
}

/** Checks the options, and returns them with names in ASCII and paths made absolute. */
export function resolveOptions(options: AcmeOptions): AcmeOptions {
  const refuse = (message: string): never => {
    throw new UsageError("invalid_option", `openCertificate: ${message}`);
  };
  checkOptions("openCertificate", options, RULES);
  checkOptions("openCertificate: subject", options.subject ?? {}, SUBJECT_RULES);
  checkOptions("openCertificate: challenge", options.challenge ?? {}, CHALLENGE_RULES);
  for (const name of ["directory", "names", "accountKeyPath", "certPath", "keyPath"] as const) {
    if (options[name] === undefined) refuse(`"${name}" is required.`);
  }
  if (!options.agreeToTerms) {
    refuse('read the terms of service of the authority, and set "agreeToTerms" to true.');
  }
  const names = [...new Set(options.names.map((name) => asciiName(name)!))];
  if (names.length === 0 || names.length > MAX_NAMES) {
    refuse(`"names" must have from 1 to ${MAX_NAMES} names, not ${names.length}.`);
  }
  const paths = [options.accountKeyPath, options.certPath, options.keyPath].map((p) => resolve(p));
  if (new Set(paths).size < paths.length) {
    refuse('"accountKeyPath", "certPath" and "keyPath" must be three different files.');
  }
  const [accountKeyPath, certPath, keyPath] = paths;
  return { ...options, names, accountKeyPath, certPath, keyPath };
}
