/**
 * Certificates from an ACME authority (RFC 8555), obtained and renewed with no restart.
 *
 * ```ts ignore
 * import { openCertificate } from "@netrole/acme";
 * import { serve } from "@netrole/h1";
 *
 * await using certificate = await openCertificate(options);
 * await using server = await serve({ port: 443, tls: certificate.tls, fetch });
 * certificate.start((tls) => server.replaceTls(tls));
 * ```
 *
 * @module
 */

export { type AcmeCertificate, openCertificate } from "./certificate.ts";
export { AcmeError } from "./errors.ts";
export type { AcmeOptions, ChallengeListener, KeyPair, Subject } from "./options.ts";
export { fromPluginOptions, type PluginTranslation } from "./plugin_options.ts";
