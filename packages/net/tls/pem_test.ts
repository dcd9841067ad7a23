import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPrivateKey, X509Certificate } from "node:crypto";
import fc from "fast-check";
import { authority, ca, identity } from "../../../tests/support/tls.ts";
import { CredentialError, readIdentity } from "./pem.ts";

const { cert, key } = identity;
const clean = readIdentity(cert, key);

const SAVED = {
  "bytes": (text) => Buffer.from(text),
  "a byte-order mark and CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "indentation and blank lines": (text) => text.replaceAll("\n", " \n\n    "),
  "comments around it": (text) => `0 Bag Attributes\n  friendlyName: x\n${text}# end`,
  "spelled-out line ends": (text) => text.replaceAll("\n", "\\n"),
  "one line": (text) => text.replaceAll("\n", " "),
  "the key and certificate in one file": () => key + cert,
};

for (const [how, save] of Object.entries(SAVED)) {
  Deno.test(`PEM with ${how} reads as the clean file does`, () => {
    assert.deepEqual(readIdentity(save(cert), save(key)), clean);
  });
}

Deno.test("DER, traditional and encrypted keys are read", () => {
  const parsed = createPrivateKey(key);
  const der = new X509Certificate(cert).raw;
  for (const type of ["pkcs8", "sec1"]) {
    for (const format of ["pem", "der"]) {
      assert.deepEqual(readIdentity(der, parsed.export({ type, format })), clean);
    }
    const locked = parsed.export({
      type,
      format: "pem",
      cipher: "aes-256-cbc",
      passphrase: "open",
    });
    assert.deepEqual(readIdentity(cert, locked, "open"), clean);
    assert.throws(() => readIdentity(cert, locked), /Give its "passphrase"/);
    assert.throws(() => readIdentity(cert, locked, "shut"), /does not decrypt/);
  }
});

Deno.test("a certificate or key that cannot be used is refused with the cause", () => {
  const cases = [
    [cert, authority.issue().key, "key_mismatch", /does not match .*CN=localhost/],
    [cert, authority.issue({ type: "rsa" }).key, "key_mismatch", /does not match/],
    [ca + cert, key, "key_mismatch", /certificate 2, which has to come first/],
    [key, cert, "invalid_certificate", /block of type PRIVATE KEY/],
    [cert, cert, "invalid_key", /block of type CERTIFICATE/],
    ["/etc/ssl/site.pem", key, "invalid_certificate", /not its path/],
    [cert, "", "invalid_key", /It is empty/],
    [cert.slice(0, 200), key, "invalid_certificate", /cut short/],
    [cert.replace(/\n.{64}/, ""), key, "invalid_certificate", /Certificate 1 .* is damaged/],
  ];
  for (const [badCert, badKey, code, message] of cases) {
    assert.throws(() => readIdentity(badCert, badKey), { name: "CredentialError", code, message });
  }
});

Deno.test("random bytes give only a CredentialError", () => {
  fc.assert(
    fc.property(
      fc.uint8Array(),
      fc.constantFrom("", "0\x02", "-----BEGIN PRIVATE KEY-----"),
      (bytes, head) => {
        const junk = Buffer.concat([Buffer.from(head), bytes]);
        assert.throws(() => readIdentity(junk, key), CredentialError);
        assert.throws(() => readIdentity(cert, junk), CredentialError);
      },
    ),
    { seed: 7468, numRuns: 100 },
  );
});
