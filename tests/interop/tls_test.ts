import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { listen } from "@netrole/net";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { Peer } from "../support/peer.ts";
import { Child, freePort, run, scratch } from "../support/processes.ts";
import { authority, ca, identity } from "../support/tls.ts";

const OPENSSL = [needs.linux(), needs.program("openssl")];

/** Tells each client what was agreed, as JSON, and closes. */
function reporter(name, alpn = undefined) {
  const accept = (wsi) => {
    const report = { ...wsi.tls, name, peer: wsi.tls.peerCertificate?.subject };
    wsi.write(Buffer.from(`${JSON.stringify(report)}\n`));
    wsi.close();
  };
  return { name, bind: () => ({ alpn, accept }) };
}

/** Runs `openssl s_client` until the server closes. */
async function sClient(port, files, ...args) {
  const common = ["-connect", `127.0.0.1:${port}`, "-CAfile", files.ca, "-verify_return_error"];
  const result = await run("openssl", ["s_client", ...common, "-ign_eof", ...args]);
  return { ...result, report: JSON.parse(/\{".*\}/.exec(result.stdout)?.[0] ?? "null") };
}

testOn(REAL_DRIVERS, "s_client picks a site by name and a role by ALPN", async ({ context }) => {
  using folder = scratch();
  const files = authority.issueFiles(folder.path);
  const names = ["*.shop.test"];
  const roles = [reporter("two", "h2"), reporter("one", "http/1.1")];
  const sites = [{ names, tls: authority.issue({ names, type: "rsa" }), roles }];
  const { port } = await listen({
    context,
    port: 0,
    tls: identity,
    roles: [reporter("main")],
    sites,
  });
  const name = ["-servername", "WWW.shop.test", "-verify_hostname", "www.shop.test"];
  const shop = await sClient(port, files, ...name, "-alpn", "http/1.1,h2");
  assert.deepEqual([shop.report.name, shop.report.serverName], ["two", "www.shop.test"]);
  assert.match(shop.stdout, /ALPN protocol: h2/);
  // It prints this on close_notify, and reports an unexpected end otherwise.
  assert.match(shop.stdout, /^closed$/m);
  assert.equal(shop.code, 0);
  const main = await sClient(
    port,
    files,
    "-noservername",
    "-alpn",
    "gopher",
    "-verify_ip",
    "127.0.0.1",
  );
  assert.equal(main.report.name, "main");
  assert.match(main.stdout, /No ALPN negotiated/);
  const old = await sClient(port, files, "-tls1_1", "-cipher", "DEFAULT@SECLEVEL=0");
  assert.equal(old.report, null);
  assert.match(old.stderr, /alert/);
}, OPENSSL);

for (const [flag, version] of [["-tls1_2", "TLSv1.2"], ["-tls1_3", "TLSv1.3"]]) {
  testOn(
    REAL_DRIVERS,
    `s_client shows a certificate and resumes in ${version}`,
    async ({ context }) => {
      using folder = scratch();
      const files = authority.issueFiles(folder.path, { names: ["device-7"] });
      const { port } = await listen({
        context,
        port: 0,
        tls: { ...identity, ca },
        roles: [reporter("")],
      });
      const session = `${folder.path}/session`;
      const own = ["-cert", files.cert, "-key", files.key];
      const first = await sClient(port, files, flag, ...own, "-sess_out", session);
      const second = await sClient(port, files, flag, "-sess_in", session);
      assert.deepEqual(
        [first, second].map(({ report }) => [report.version, report.resumed, report.peer]),
        [[version, false, "CN=device-7"], [version, true, "CN=device-7"]],
      );
      assert.match(second.stdout, /^Reused/m);
      assert.equal((await sClient(port, files, flag)).report, null);
    },
    OPENSSL,
  );

  testOn(REAL_DRIVERS, `a client talks ${version} with s_server`, async ({ context, driver }) => {
    using folder = scratch();
    const files = authority.issueFiles(folder.path, { type: "rsa" });
    const port = freePort();
    await using server = new Child("openssl", [
      ...["s_server", "-accept", `127.0.0.1:${port}`, "-cert", files.cert, "-key", files.key, flag],
      ...["-CAfile", files.ca, "-Verify", "2", "-verify_return_error", "-alpn", "h2", "-www"],
    ]);
    await server.waitFor(/ACCEPT/);
    const tls = {
      ca,
      ...authority.issue({ names: ["device-7"] }),
      alpn: ["h2"],
      serverName: "localhost",
    };
    for (const resumed of [false, driver === "linux"]) {
      const client = await Peer.dial({ context, port, tls });
      client.send("GET / HTTP/1.0\r\n\r\n");
      const page = await client.readToEnd();
      assert.match(page, resumed ? /^Reused/m : /^New/m);
      assert.match(page, /CN ?= ?device-7/);
      const { wsi } = client;
      assert.deepEqual([wsi.tls.version, wsi.tls.alpn, wsi.tls.resumed], [version, "h2", resumed]);
    }
  }, OPENSSL);
}

testOn(REAL_DRIVERS, "a session goes on after s_client updates its keys", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context, tls: identity });
  await using client = new Child("openssl", ["s_client", "-connect", `127.0.0.1:${port}`]);
  const server = await accept();
  await client.write("K\n");
  await client.waitFor(/KEYUPDATE/);
  await client.write("after\n");
  await server.readThrough("after\n");
  server.send("and back\n");
  await client.waitFor(/and back/);
  client.kill();
  await until(() => server.reason || server.wsi.tls.truncated);
}, OPENSSL);

testOn(REAL_DRIVERS, "keys as the openssl program writes them are served", async ({ context }) => {
  using folder = scratch();
  const [cert, key] = ["cert", "key"].map((name) => `${folder.path}/${name}.pem`);
  const curve = (name) => ["EC", "-pkeyopt", `ec_paramgen_curve:${name}`];
  for (const kind of [["RSA"], ["ED25519"], curve("P-384"), curve("P-521")]) {
    await run("openssl", [
      "genpkey",
      "-algorithm",
      ...kind,
      "-aes256",
      "-pass",
      "pass:open",
      "-out",
      key,
    ]);
    await run("openssl", [
      ...["req", "-x509", "-key", key, "-passin", "pass:open", "-out", cert],
      ...["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"],
    ]);
    const tls = { cert: Deno.readFileSync(cert), key: Deno.readFileSync(key), passphrase: "open" };
    const { port } = await listen({ context, port: 0, tls, roles: [reporter(kind[0])] });
    assert.equal((await sClient(port, { ca: cert })).report.name, kind[0]);
    const client = await Peer.dial({ context, port, tls: { ca: tls.cert } });
    assert.equal(JSON.parse(await client.readToEnd()).name, kind[0]);
  }
}, OPENSSL);
