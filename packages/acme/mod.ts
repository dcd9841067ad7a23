/**
 * Certificates from an ACME authority (RFC 8555), obtained and renewed with no restart.
 *
 * ```ts
 * import { type AcmeOptions, openCertificate } from "@netrole/acme";
 * import { serve } from "@netrole/h1";
 *
 * export async function serveHttps(options: AcmeOptions): Promise<void> {
 *   const certificate = await openCertificate(options);
 *   const fetch = () => new Response("Hello");
 *   const server = await serve({ port: 443, tls: certificate.tls, fetch });
 *   certificate.start((tls) => server.replaceTls(tls));
 * }
 * ```
 *
 * @module
 */

export { type AcmeCertificate, openCertificate } from "./certificate.ts";
export { AcmeError } from "./errors.ts";
export type { AcmeOptions, ChallengeListener, KeyPair, Subject } from "./options.ts";
export { fromPluginOptions, type PluginTranslation } from "./plugin_options.ts";
