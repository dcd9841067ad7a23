import { X509Certificate } from "node:crypto";
import type { TlsMaterial } from "@netrole/net";
import { readIdentity } from "@netrole/net/internal";
import type { KeyPair } from "./options.ts";

/** A certificate that belongs to its key. Times are milliseconds since 1970. */
export interface Issued {
  readonly tls: KeyPair;
  readonly expires: number;
  /** A third of its lifetime, which is how long before it expires it is renewed. */
  readonly margin: number;
  /** The wanted names that it is not for. */
  readonly lacks: readonly string[];
}

/** Reads a chain, and throws a `CredentialError` if it is damaged or is not for `key`. */
export function readIssued(cert: TlsMaterial, key: string, names: readonly string[]): Issued {
  const { chain } = readIdentity(cert, key, undefined);
  const leaf = new X509Certificate(chain[0]);
  const expires = Date.parse(leaf.validTo);
  const listed = new Set(leaf.subjectAltName?.toLowerCase().split(", "));
  return {
    tls: Object.freeze({ cert: chain.join(""), key }),
    expires,
    margin: (expires - Date.parse(leaf.validFrom)) / 3,
    lacks: names.filter((name) => !listed.has(`dns:${name}`)),
  };
}
