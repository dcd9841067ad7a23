import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fs from "node:fs";
import { dirname } from "node:path";
import { Pkcs10CertificateRequest, X509CertificateGenerator } from "@peculiar/x509";
import { MemoryNetwork } from "@netrole/core/memory";
import { serve } from "@netrole/h1";
import { acmeOptions, serialOf } from "../../tests/support/acme.ts";
import { Authority } from "../../tests/support/certificates.ts";
import { until } from "../../tests/support/drivers.ts";
import { scratch } from "../../tests/support/processes.ts";
import { fromPluginOptions, openCertificate } from "./mod.ts";

const MINUTE = 60_000;
const DAY = 86_400_000;
const ORIGIN = "https://localhost";

/** An authority in memory that asks for no proof, and issues for 9 days. `fault` answers instead. */
function withAuthority(name, test) {
  Deno.test(name, async () => {
    using folder = scratch();
    const errors = [];
    const date = Math.floor(Date.now() / 1000) * 1000;
    await using network = new MemoryNetwork({ date, onError: (error) => errors.push(error) });
    const { context } = network;
    const authority = new Authority();
    const signingAlgorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
    const signer = await crypto.subtle.generateKey(signingAlgorithm, false, ["sign"]);
    const options = { ...acmeOptions(folder.path, `${ORIGIN}/dir`), ca: authority.cert, context };
    const t = { network, options, errors, attempts: [], installed: [], fault: undefined };
    let chain;
    const json = (body, status) =>
      Response.json(body, { status, headers: { location: `${ORIGIN}/1` } });
    const routes = {
      "/dir"() {
        t.attempts.push(context.now());
        const names = ["newNonce", "newAccount", "newOrder"];
        return t.fault?.() ?? json(Object.fromEntries(names.map((n) => [n, `${ORIGIN}/${n}`])));
      },
      "/newNonce": () => new Response(null, { headers: { "replay-nonce": "n" } }),
      "/newAccount": () =>
        t.staleNonces-- > 0
          ? json({ type: "urn:ietf:params:acme:error:badNonce" }, 400)
          : json({}, 201),
      "/newOrder": () =>
        json({ status: "ready", authorizations: [], finalize: `${ORIGIN}/csr` }, 201),
      async "/csr"(request) {
        const { csr } = JSON.parse(Buffer.from((await request.json()).payload, "base64url"));
        const { publicKey, extensions } = new Pkcs10CertificateRequest(
          Buffer.from(csr, "base64url"),
        );
        chain = await X509CertificateGenerator.create({
          subject: "CN=shop.test",
          issuer: "CN=Test",
          notBefore: new Date(context.date()),
          notAfter: new Date(context.date() + 9 * DAY),
          signingKey: signer.privateKey,
          ...{ publicKey, extensions, signingAlgorithm },
        });
        return json({ status: "valid", certificate: `${ORIGIN}/chain` });
      },
      "/chain": () => new Response(chain.toString("pem")),
    };
    const fetch = (request) => routes[new URL(request.url).pathname](request);
    await serve({ context, port: 443, tls: authority.issue(), fetch });
    /** Waits, with the clock still, until that many certificates and errors have come. */
    t.reach = async (installed, failed = 0) => {
      await until(() => t.installed.length >= installed && errors.length >= failed)
        .catch(() => {});
      await network.idle();
      assert.deepEqual([t.installed.length, errors.length], [installed, failed], String(errors));
    };
    t.start = async (more) => {
      const certificate = await openCertificate({ ...options, ...more });
      certificate.start((tls) => t.installed.push(tls));
      return certificate;
    };
    await test(t);
  });
}

withAuthority("a certificate is renewed when a third of its life is left", async (t) => {
  await t.start();
  await t.reach(1);
  await t.network.advance(6 * DAY - 1);
  assert.deepEqual(t.attempts, [0]);
  await t.network.advance(1);
  await t.reach(2);
  assert.deepEqual(t.attempts, [0, 6 * DAY]);
  assert.notEqual(serialOf(t.installed[0]), serialOf(t.installed[1]));
  const { accountKeyPath, certPath, keyPath } = t.options;
  assert.deepEqual(fs.readdirSync(dirname(certPath)).sort(), ["cert.pem", "key.pem"]);
  for (const path of Deno.build.os === "windows" ? [] : [accountKeyPath, certPath, keyPath]) {
    assert.equal(fs.statSync(path).mode & 0o777, 0o600);
  }
});

withAuthority("a failed renewal keeps the certificate, and backs off as asked", async (t) => {
  const certificate = await t.start({ retry: { jitter: 0 } });
  await t.reach(1);
  const faults = [{}, { "retry-after": "3600" }];
  t.fault = () => faults.length ? new Response("", { status: 503, headers: faults.shift() }) : null;
  for (const [index, wait] of [6 * DAY, MINUTE].entries()) {
    await t.network.advance(wait);
    await t.reach(1, index + 1);
    assert.equal(certificate.tls, t.installed[0]);
    assert.equal(fs.readFileSync(t.options.certPath, "utf8"), t.installed[0].cert);
  }
  await t.network.advance(60 * MINUTE);
  await t.reach(2, 2);
  assert.deepEqual(t.attempts, [0, 6 * DAY, 6 * DAY + MINUTE, 6 * DAY + 61 * MINUTE]);
});

withAuthority("a restart orders nothing, unless a name was added", async (t) => {
  await using first = await t.start();
  await t.reach(1);
  await using second = await t.start();
  await t.network.advance(DAY);
  assert.deepEqual([second.tls, t.attempts], [first.tls, [0]]);
  await t.start({ names: ["shop.test", "www.shop.test"] });
  await t.reach(2);
});

withAuthority("a certificate that cannot be saved is used, and not ordered twice", async (t) => {
  const certificate = await openCertificate(t.options);
  fs.mkdirSync(t.options.certPath);
  certificate.start((tls) => t.installed.push(tls));
  await t.reach(1, 1);
  assert.equal(t.errors[0].code, "storage");
  fs.rmdirSync(t.options.certPath);
  await t.network.advance(2 * MINUTE);
  assert.equal(fs.readFileSync(t.options.certPath, "utf8"), t.installed[0].cert);
  assert.deepEqual(t.attempts, [0]);
});

withAuthority("a silent authority times out, and closing ends an attempt", async (t) => {
  t.fault = () => new Promise(() => {});
  const certificate = await t.start({ timeout: 1000 });
  await until(() => t.attempts.length);
  await t.network.advance(1000);
  await t.reach(0, 1);
  assert.equal(t.errors[0].code, "timeout");
  const abandoned = assert.rejects(certificate.renew(), { code: "closed" });
  await until(() => t.attempts.length === 2);
  await certificate.close();
  await abandoned;
  await t.network.advance(DAY);
  assert.equal(t.attempts.length, 2);
});

withAuthority("a request whose nonce is refused is sent again", async (t) => {
  t.staleNonces = 2;
  await t.start();
  await t.reach(1);
  assert.equal(t.staleNonces, -1);
});

withAuthority("an answer that is not ACME is a typed error", async (t) => {
  const certificate = await openCertificate(t.options);
  const plain = JSON.stringify({ newNonce: "http://localhost/", newAccount: "http://localhost/" });
  for (const body of ["", "{", "{}", plain, " ".repeat(2 ** 20 + 1)]) {
    t.fault = () => new Response(body, { headers: { "content-type": "application/json" } });
    await assert.rejects(certificate.renew(), { code: "bad_response" });
  }
});

withAuthority("files that do not belong together are refused and left alone", async (t) => {
  const { certPath, keyPath } = t.options;
  await openCertificate(t.options);
  const { cert, key } = new Authority().issue({ names: ["shop.test"] });
  fs.writeFileSync(certPath, cert);
  await assert.rejects(openCertificate(t.options), { code: "storage", message: /does not match/ });
  fs.rmSync(keyPath);
  await assert.rejects(openCertificate(t.options), { code: "storage", message: /has no key/ });
  fs.writeFileSync(keyPath, `\ufeff${key.replaceAll("\n", "\r\n")}`);
  assert.deepEqual((await openCertificate(t.options)).tls, { cert, key });
});

withAuthority("options are refused by name before anything is written", async (t) => {
  const bad = [
    ...[undefined, false].map((agreeToTerms) => ({ agreeToTerms })),
    ...[undefined, "http://localhost/"].map((directory) => ({ directory })),
    ...[[], ["*.shop.test"], ["127.0.0.1"], ["shop.test/a"]].map((names) => ({ names })),
    { keyPath: t.options.certPath },
    { challenge: { prot: 80 } },
  ];
  for (const options of bad) {
    const expected = { code: "invalid_option", message: new RegExp(Object.keys(options)[0]) };
    await assert.rejects(openCertificate({ ...t.options, ...options }), expected);
  }
  assert.deepEqual(fs.readdirSync(dirname(t.options.accountKeyPath)), []);
});

Deno.test("the plugin's options are translated, and the rest is named", () => {
  const plugin = {
    "status": "ok",
    "auth-path": "auth.jwk",
    "cert-path": "cert.pem",
    "key-path": "key.pem",
    "directory-url": `${ORIGIN}/dir`,
    "common-name": "shop.test",
    "subject-alt-name": "a.test, b.test",
    "locality": "Taipei",
    "emial": "admin@shop.test",
  };
  const { options, warnings } = fromPluginOptions(plugin);
  assert.deepEqual(options.names, ["shop.test", "a.test", "b.test"]);
  assert.deepEqual([options.subject.locality, options.agreeToTerms], ["Taipei", undefined]);
  assert.match(warnings.join("\n"), /^.*"emial".*Did you mean "email"\?$/);
  assert.throws(() => fromPluginOptions({ ...plugin, "key-path": "" }), /"key-path" must be set/);
  assert.throws(() => fromPluginOptions({ ...plugin, "common-name": "*.a.test" }), /"common-name"/);
});
