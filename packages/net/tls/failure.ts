import type { CloseReason } from "@netrole/core";

/** What can be wrong with a peer's certificate. */
export type CertificateFault = keyof typeof CERTIFICATE_FAULTS;

const CERTIFICATE_FAULTS = {
  expired: "has expired. Renew it, or check this machine's clock.",
  not_yet_valid: "is not valid yet. Check this machine's clock.",
  name_mismatch: 'is for another name. If that is expected, give the name as "serverName".',
  untrusted: 'does not lead to a trusted authority. Give its authority as "ca", or have the ' +
    "peer send its intermediates.",
  invalid: "is not acceptable.",
};

/** The peer's certificate was refused. `detail` is the library's own words. */
export function certificateFailure(fault: CertificateFault, detail: string): CloseReason {
  const message = `The peer's certificate ${CERTIFICATE_FAULTS[fault]} (${detail})`;
  return { code: `certificate_${fault}`, fault: "peer", message };
}

// Neither engine has codes for all of these, so they go by the words of OpenSSL, BoringSSL and rustls.
const FAILURES: readonly (readonly [pattern: RegExp, code: string, message: string])[] = [
  [
    /did not return a certificate|sent no certificates|certificate ?required/i,
    "certificate_required",
    'The server requires a client certificate, which a client gives as "cert" and "key".',
  ],
  [
    /alert.*(certificate|unknown ?ca)/i,
    "certificate_refused",
    "The peer refused this end's certificate.",
  ],
  [
    /wrong version number|packet length too long|InvalidContentType|record layer failure/i,
    "not_tls",
    "The peer sent something that is not TLS. Is this the right port?",
  ],
  [
    /protocol ?version|unsupported protocol|Tls1\d(NotOffered|Required)|SupportedVersions/i,
    "tls_version",
    'The two ends have no TLS version in common. See "minVersion" and "maxVersion".',
  ],
  [
    /unrecogni[sz]ed ?name/i,
    "unknown_server_name",
    "The server has no site by the name that was asked for.",
  ],
];

/** Any other failure of TLS, from the library's own words. */
export function tlsFailure(detail: string): CloseReason {
  const [, code = "tls_failed", text = "TLS failed."] =
    FAILURES.find(([pattern]) => pattern.test(detail.replaceAll("_", " "))) ?? [];
  return { code, fault: "peer", message: `${text} (${detail})` };
}

/** The descriptions of the alerts that are sent before an engine has spoken (RFC 8446 §6). */
export const Alert = {
  handshakeFailure: 40,
  decodeError: 50,
  protocolVersion: 70,
  unrecognizedName: 112,
} as const;

/** A fatal alert in the clear. */
export function alertRecord(description: number): Uint8Array {
  return Uint8Array.of(21, 3, 3, 0, 2, 2, description);
}
