import { X509CertificateGenerator } from "@peculiar/x509";
import { createPrivateKey } from "node:crypto";
import { Buffer } from "node:buffer";
import type { KeyPair } from "./options.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** A self-signed certificate that nobody trusts, so that a listener can open before it has one. */
export async function createPlaceholder(now: number): Promise<KeyPair> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: "CN=Waiting for a certificate",
    notBefore: new Date(now),
    notAfter: new Date(now + 365 * 86_400_000),
    signingAlgorithm: ALGORITHM,
    keys,
  }, crypto);
  const der = Buffer.from(await crypto.subtle.exportKey("pkcs8", keys.privateKey));
  const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  return {
    cert: certificate.toString("pem"),
    key: key.export({ type: "pkcs8", format: "pem" }) as string,
  };
}
