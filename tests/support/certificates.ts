import { Buffer } from "node:buffer";
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { join } from "node:path";

const DAY = 86_400_000;

/**
 * A certificate authority that lasts for one test run.
 *
 * ```ts
 * const authority = new Authority();
 * await listen({ port: 0, tls: authority.issue(), roles });
 * await dial({ port, tls: { ca: authority.cert } }, role, data);
 * ```
 */
export class Authority {
  /** Its own certificate as PEM, which is what a peer takes as `ca`. */
  cert;
  #signer;
  #chain;

  /** With a `parent` it is an intermediate, and what it issues comes with its own certificate. */
  constructor(name = "Netrole test root", parent = undefined) {
    this.#signer = { name, ...keyPair("ec") };
    this.cert = certify(this.#signer, parent?.#signer ?? this.#signer, {}, [
      extension("551d13", sequence(der(0x01, [0xff])), true), // basicConstraints: a CA
      extension("551d0f", der(0x03, [1, 0x06]), true), // keyUsage: certificates and CRLs
    ]);
    this.#chain = parent ? this.cert + parent.#chain : "";
  }

  /**
   * Returns `{ cert, key }` as PEM, for a server or a client. `names` are host names and IPv4
   * addresses, or `::1`. `from` and `to` are days from now. `type` is `ec` or `rsa`.
   */
  issue({ names = ["localhost", "127.0.0.1", "::1"], type = "ec", selfSigned, ...dates } = {}) {
    const subject = { name: names[0], ...keyPair(type) };
    const purposes = sequence(oid("2b06010505070301"), oid("2b06010505070302"));
    const cert = certify(subject, selfSigned ? subject : this.#signer, dates, [
      extension("551d11", sequence(...names.map(generalName))), // subjectAltName
      extension("551d25", purposes), // extKeyUsage: server and client
    ]);
    const key = subject.privateKey.export({ type: "pkcs8", format: "pem" });
    return { cert: selfSigned ? cert : cert + this.#chain, key };
  }

  /** Issues as `issue` does, into `folder`, and returns the paths `{ ca, cert, key }`. */
  issueFiles(folder, options = {}) {
    const prefix = randomBytes(4).toString("hex");
    const files = Object.entries({ ca: this.cert, ...this.issue(options) }).map(([name, text]) => {
      const path = join(folder, `${prefix}-${name}.pem`);
      Deno.writeTextFileSync(path, text);
      return [name, path];
    });
    return Object.fromEntries(files);
  }
}

function keyPair(type) {
  return generateKeyPairSync(
    type,
    type === "ec" ? { namedCurve: "P-256" } : { modulusLength: 2048 },
  );
}

/** RFC 5280 §4.1. Signers have EC keys, so the algorithm is ecdsa-with-SHA256. */
function certify(subject, signer, { from = -1, to = 30 }, extensions) {
  const algorithm = sequence(oid("2a8648ce3d040302"));
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    algorithm,
    commonName(signer.name),
    sequence(time(from), time(to)),
    commonName(subject.name),
    subject.publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(...extensions)),
  );
  const signed = sequence(body, algorithm, der(0x03, [0], sign("sha256", body, signer.privateKey)));
  const lines = signed.toString("base64").match(/.{1,64}/g).join("\n");
  return `-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n`;
}

function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = content.length;
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 255];
  return Buffer.concat([Buffer.from([tag, ...length]), content]);
}

function sequence(...parts) {
  return der(0x30, ...parts);
}

function oid(hex) {
  return der(0x06, Buffer.from(hex, "hex"));
}

function extension(id, value, critical = false) {
  return sequence(oid(id), critical ? der(0x01, [0xff]) : [], der(0x04, value));
}

function commonName(name) {
  return sequence(der(0x31, sequence(oid("550403"), der(0x0c, name))));
}

function generalName(name) {
  if (name === "::1") return der(0x87, new Uint8Array(15), [1]);
  return /^[\d.]+$/.test(name) ? der(0x87, name.split(".").map(Number)) : der(0x82, name);
}

function time(days) {
  return der(0x17, new Date(Date.now() + days * DAY).toISOString().replace(/^..|[-T:]|\.\d+/g, ""));
}
