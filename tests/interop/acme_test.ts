import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fromPluginOptions, openCertificate } from "@netrole/acme";
import { connect, serve } from "@netrole/h1";
import { createContext } from "@netrole/net";
import { acmeOptions, serialOf } from "../support/acme.ts";
import { Authority } from "../support/certificates.ts";
import { until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { Child, freePort, listening, run, scratch } from "../support/processes.ts";

const PEERS = ["pebble", "pebble-challtestsrv", "openssl"].map(needs.program);
const local = (port) => `127.0.0.1:${port}`;

/** Pebble on loopback, with a name server of its own for which every name is 127.0.0.1. */
function withPebble(name, test, driver = "auto") {
  testWith(PEERS, name, async () => {
    using folder = scratch();
    const [port, management, httpPort, tlsPort, dns, dnsManagement] = Array.from(
      { length: 6 },
      freePort,
    );
    const authority = new Authority();
    const files = authority.issueFiles(folder.path);
    const config = join(folder.path, "pebble.json");
    const settings = {
      listenAddress: local(port),
      managementListenAddress: local(management),
      certificate: files.cert,
      privateKey: files.key,
      httpPort,
      tlsPort,
    };
    writeFileSync(config, JSON.stringify({ pebble: settings }));
    await using _names = new Child("pebble-challtestsrv", [
      ...["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6=", "-defaultIPv4=127.0.0.1"],
      ...[`-dns01=${local(dns)}`, `-management=${local(dnsManagement)}`],
    ]);
    await using _pebble = new Child("pebble", ["-config", config, "-dnsserver", local(dns)], {
      clearEnv: true,
      // By default it refuses some good nonces at random, which could outlast the retries.
      env: { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0" },
    });
    await Promise.all([port, management, dns].map(listening));
    const errors = [];
    await using context = createContext({ driver, onError: (error) => errors.push(error) });
    const ca = authority.cert;
    await using admin = await connect(`https://${local(management)}`, { context, tls: { ca } });
    const root = await (await admin.fetch("/roots/0")).text();
    const options = { ...acmeOptions(folder.path, `https://${local(port)}/dir`), ca, context };
    await test({ context, options, httpPort, root, errors, folder: folder.path });
  });
}

for (const driver of ["auto", "portable"]) {
  withPebble(`a server with no certificate gets one and renews it live (${driver})`, async (t) => {
    const { context } = t;
    const names = ["shop.test", "Bücher.test"];
    await using certificate = await openCertificate({ ...t.options, names });
    const fetch = certificate.wrap(() => new Response("Hello"));
    await using _plain = await serve({ context, port: t.httpPort, fetch });
    await using server = await serve({ context, port: 0, tls: certificate.tls, fetch });
    const visit = (serverName) =>
      connect(`https://${local(server.port)}`, { context, tls: { ca: t.root, serverName } });
    const served = async () => {
      const { stdout } = await run("openssl", ["s_client", "-connect", local(server.port)]);
      return serialOf({ cert: /-----BEGIN[^]*END CERTIFICATE-----/.exec(stdout)[0] });
    };
    await assert.rejects(visit("shop.test"), { code: /^certificate_/ });

    certificate.start((tls) => server.replaceTls(tls));
    await until(() => certificate.expires || t.errors.length);
    assert.deepEqual(t.errors, []);
    await using open = await visit("xn--bcher-kva.test");
    const first = await served();
    await certificate.renew();
    assert.notEqual(await served(), first);
    assert.equal(await served(), serialOf({ cert: readFileSync(t.options.certPath) }));
    assert.equal(await (await open.fetch("/")).text(), "Hello");
  }, driver);
}

withPebble("the plugin's options and its JWK account key obtain a certificate", async (t) => {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const jwk = join(t.folder, "auth.jwk");
  writeFileSync(jwk, JSON.stringify(privateKey.export({ format: "jwk" })));
  const { options } = fromPluginOptions({
    "auth-path": jwk,
    "cert-path": t.options.certPath,
    "key-path": t.options.keyPath,
    "directory-url": t.options.directory,
    "common-name": "shop.test",
    "country": "TW",
    "email": "admin@shop.test",
  });
  await using certificate = await openCertificate({
    ...t.options,
    ...options,
    challenge: { port: t.httpPort },
  });
  await certificate.renew();
  const first = serialOf(certificate.tls);
  await certificate.renew();
  assert.notEqual(serialOf(certificate.tls), first);
  assert.equal(readFileSync(options.certPath, "utf8"), certificate.tls.cert);
  const again = connect(`http://${local(t.httpPort)}`, { context: t.context });
  await assert.rejects(again, { code: "refused" });
});

withPebble("an unanswered challenge and an untrusted directory are named as such", async (t) => {
  await using unanswered = await openCertificate(t.options);
  await assert.rejects(unanswered.renew(), { code: "challenge_failed", message: /shop\.test/ });
  await using wary = await openCertificate({ ...t.options, ca: new Authority("Other").cert });
  await assert.rejects(wary.renew(), { code: "certificate_untrusted" });
});
