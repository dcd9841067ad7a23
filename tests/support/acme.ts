import { X509Certificate } from "node:crypto";
import { join } from "node:path";

/** The options that every certificate needs, with its files in `folder`. */
export function acmeOptions(folder, directory) {
  return {
    directory,
    agreeToTerms: true,
    names: ["shop.test"],
    accountKeyPath: join(folder, "account.pem"),
    certPath: join(folder, "shop", "cert.pem"),
    keyPath: join(folder, "shop", "key.pem"),
  };
}

export const serialOf = ({ cert }) => new X509Certificate(cert).serialNumber;
