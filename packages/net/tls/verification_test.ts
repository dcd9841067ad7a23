import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { createContext } from "@netrole/net";
import { Authority } from "../../../tests/support/certificates.ts";
import { testOn, until } from "../../../tests/support/drivers.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { scratch, script } from "../../../tests/support/processes.ts";
import { testWith } from "../../../tests/support/needs.ts";
import {
  authority,
  ca,
  identity,
  needsLibssl,
  securePair,
  testEngines,
  testLibssl,
} from "../../../tests/support/tls.ts";
import { engines } from "./credentials.ts";
import { libsslEngine } from "./libssl_engine.ts";

const stranger = new Authority("Another root");
const intermediate = new Authority("An intermediate", authority);

const BAD_SERVERS = [
  ["an expired", authority.issue({ from: -9, to: -1 }), "certificate_expired", /has expired/],
  ["a future", authority.issue({ from: 1 }), "certificate_not_yet_valid", /not valid yet/],
  [
    "another name's",
    authority.issue({ names: ["a.test"] }),
    "certificate_name_mismatch",
    /another name/,
  ],
  ["a stranger's", stranger.issue(), "certificate_untrusted", /trusted authority/],
  ["a self-signed", authority.issue({ selfSigned: true }), "certificate_untrusted", /"ca"/],
];

for (const [kind, served, code, message] of BAD_SERVERS) {
  testEngines(`${kind} certificate is refused as ${code}`, async ({ context }) => {
    // In TLS 1.2 a ticket comes before the client has judged, and must not help a second try.
    const { port } = await Peer.listen({ context, tls: served });
    const tries = [{}, { serverName: "localhost" }, { maxVersion: "TLSv1.2" }];
    for (const tls of [...tries, ...tries]) {
      const dialling = Peer.dial({ context, port, tls: { ca, ...tls } });
      await assert.rejects(dialling, { name: "ConnectionError", code, message, fault: "peer" });
    }
    const { wsi } = await Peer.dial({ context, port, tls: { verify: false } });
    assert.equal(wsi.tls.peerCertificate, undefined);
  });
}

testEngines("a private authority is not trusted unless it is given", async ({ context }) => {
  const { port } = await securePair(context);
  await assert.rejects(Peer.dial({ context, port, tls: true }), { code: "certificate_untrusted" });
  await Peer.dial({ context, port, tls: { ca: [stranger.cert, ca] } });
  await Peer.dial({ context, port, tls: { ca: stranger.cert + ca } });
});

testEngines("chains, RSA keys and trusted self-signed certificates verify", async ({ context }) => {
  const own = authority.issue({ selfSigned: true });
  const chained = intermediate.issue();
  const cases = [[chained, ca], [chained, intermediate.cert], [own, own.cert], [
    authority.issue({ type: "rsa" }),
    ca,
  ]];
  for (const [served, trusted] of cases) {
    const { client } = await securePair(context, served, { ca: trusted });
    assert.equal(client.wsi.tls.peerCertificate.subject, "CN=localhost");
  }
});

testEngines("a wildcard certificate covers one label", async ({ context }) => {
  const tls = authority.issue({ names: ["*.shop.test"] });
  const { port } = await Peer.listen({ context, tls });
  const dial = (serverName) => Peer.dial({ context, port, tls: { ca, serverName } });
  assert.equal((await dial("WWW.Shop.test.")).wsi.tls.serverName, "www.shop.test");
  for (const name of ["shop.test", "a.b.shop.test"]) {
    await assert.rejects(dial(name), { code: "certificate_name_mismatch" });
  }
});

testEngines("a port that is not TLS is named as such", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context });
  const refused = assert.rejects(Peer.dial({ context, port, tls: { ca } }), { code: "not_tls" });
  (await accept()).send("HTTP/1.1 400 Bad Request\r\n\r\n");
  await refused;
  const hungUp = assert.rejects(
    Peer.dial({ context, port, tls: { ca } }),
    /during the TLS handshake/,
  );
  (await accept()).wsi.close();
  await hungUp;
});

testEngines("version limits hold at both ends", async ({ context }) => {
  const { client, port } = await securePair(context, { maxVersion: "TLSv1.2" });
  assert.equal(client.wsi.tls.version, "TLSv1.2");
  const newer = Peer.dial({ context, port, tls: { ca, minVersion: "TLSv1.3" } });
  await assert.rejects(newer, { code: "tls_version" });
  const older = securePair(context, { minVersion: "TLSv1.3" }, { maxVersion: "TLSv1.2" });
  await assert.rejects(older, { code: "tls_version" });
});

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  for (const clientCertificate of [undefined, "optional"]) {
    const rule = clientCertificate ?? "required";
    testEngines(
      `in ${maxVersion}, ${rule} client certificates are verified`,
      async ({ context }) => {
        const tls = { ...identity, ca, clientCertificate, maxVersion };
        const { port, peers, accept } = await Peer.listen({ context, tls });
        const dial = (own) => Peer.dial({ context, port, tls: { ca, ...own } });
        const refused = async (own) => {
          // In TLS 1.3 the client's handshake is over before the server has judged it.
          const client = await dial(own).catch(() => undefined);
          client?.send("let me in");
          await until(() => !client || client.ended || client.reason);
          assert.equal(peers.length, 0);
        };
        await refused(stranger.issue());
        await refused(authority.issue({ from: -9, to: -1 }));
        if (rule === "required") await refused({});
        else await dial({}).then(accept).then(({ wsi }) => assert.ok(!wsi.tls.peerCertificate));
        await dial(intermediate.issue({ names: ["device-7"] }));
        assert.equal((await accept()).wsi.tls.peerCertificate.subject, "CN=device-7");
      },
    );
  }

  testLibssl(`${maxVersion} resumes, and remembers who the peers are`, async ({ context }) => {
    const tls = { ca, ...authority.issue({ names: ["device-7"] }) };
    const { client, server, port, accept } = await securePair(context, { ca, maxVersion }, tls);
    server.send("after the tickets");
    await client.read(1);
    client.wsi.abort();
    const second = [await Peer.dial({ context, port, tls }), await accept()];
    assert.deepEqual(second.map(({ wsi }) => [wsi.tls.resumed, wsi.tls.peerCertificate.subject]), [
      [true, "CN=localhost"],
      [true, "CN=device-7"],
    ]);
    const fresh = await Peer.dial({ context, port, tls: { ...tls, resume: false } });
    assert.equal(fresh.wsi.tls.resumed, false);
  });

  testLibssl(`a ${maxVersion} server can decline to resume`, async ({ context }) => {
    const { client, server, port } = await securePair(context, { resume: false, maxVersion });
    server.send("after the tickets");
    await client.read(1);
    assert.equal((await Peer.dial({ context, port, tls: { ca } })).wsi.tls.resumed, false);
  });
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  testEngines(
    `an unverified ${maxVersion} session is not resumed as verified`,
    async ({ context }) => {
      const served = { ...stranger.issue(), maxVersion };
      for (const tls of [{ verify: false, ca }, { ca: stranger.cert }]) {
        const { client, server, port } = await securePair(context, served, tls);
        server.send("after the tickets");
        await client.read(1);
        for (let round = 0; round < 3; round++) {
          await assert.rejects(Peer.dial({ context, port, tls: { ca } }), {
            code: "certificate_untrusted",
          });
        }
      }
    },
  );

  for (const clientCertificate of ["required", "optional"]) {
    const name =
      `where certificates are ${clientCertificate}, a ${maxVersion} ticket lets in only whom the first handshake did [node:tls]`;
    testOn(["portable"], name, async ({ context }) => {
      await using other = createContext({ driver: "linux" });
      const served = { ...identity, ca, clientCertificate, maxVersion };
      const { port, peers, accept } = await Peer.listen({ context, tls: served });
      const dial = (tls) => Peer.dial({ context: other, port, tls: { ca, ...tls } });
      const [good, bad] = [authority.issue({ names: ["device-7"] }), stranger.issue()];
      for (const resumed of [false, true, true]) {
        const refused = await dial(bad).catch(() => {});
        await until(() => !refused || refused.ended || refused.reason || peers.length);
        refused?.wsi.abort();
        assert.equal(peers.length, 0);
        const [client, { wsi }] = [await dial(good), await accept()];
        assert.deepEqual([wsi.tls.resumed, wsi.tls.peerCertificate.subject], [
          resumed,
          "CN=device-7",
        ]);
        wsi.close();
        await client.readToEnd();
      }
    }, [needsLibssl()]);
  }
}

testLibssl("a client with no certificate is told that it needs one", async ({ context }) => {
  const { port } = await Peer.listen({ context, tls: { ...identity, ca } });
  const client = await Peer.dial({ context, port, tls: { ca } });
  assert.equal((await until(() => client.reason)).code, "certificate_required");
});

testLibssl("ciphers and curves are what the options say", async ({ context }) => {
  const ciphers = "TLS_CHACHA20_POLY1305_SHA256:ECDHE-ECDSA-AES128-GCM-SHA256";
  const cipherOf = async (tls) =>
    (await securePair(context, { ciphers }, tls)).client.wsi.tls.cipher;
  assert.equal(await cipherOf({}), "TLS_CHACHA20_POLY1305_SHA256");
  assert.equal(
    await cipherOf({ maxVersion: "TLSv1.2" }),
    "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256",
  );
  await assert.rejects(cipherOf({ ciphers: "TLS_AES_128_GCM_SHA256" }), { code: "tls_failed" });
  // The client's first key share is X25519, so this takes a HelloRetryRequest.
  await securePair(context, { curves: "P-384" });
  const apart = securePair(context, { curves: "P-384" }, { curves: "X25519" });
  await assert.rejects(apart, { code: "tls_failed" });
  for (const name of ["ciphers", "curves"]) {
    await assert.rejects(securePair(context, { [name]: "nonsense" }), new RegExp(`"${name}"`));
  }
});

testLibssl("both ends log the same secrets", async ({ context }) => {
  const logs = [[], []];
  await securePair(context, ...logs.map((log) => ({ keylog: (line) => log.push(line) })));
  await until(() => logs.every((log) => log.length === 5));
  assert.deepEqual(logs[0].sort(), logs[1].sort());
  assert.match(logs[0][0], /^CLIENT_HANDSHAKE_TRAFFIC_SECRET [0-9a-f]{64} [0-9a-f]+$/);
});

testOn(
  ["portable"],
  "what Deno's node:tls would ignore is refused by name",
  async ({ context }) => {
    const ignored = { ciphers: "HIGH", curves: "X25519", keylog() {}, resume: false };
    for (const [name, value] of Object.entries(ignored)) {
      const error = { code: "unsupported", message: new RegExp(`"${name}"`) };
      await assert.rejects(securePair(context, { [name]: value }), error);
      await assert.rejects(securePair(context, {}, { [name]: value || true }), error);
    }
  },
);

const HANDSHAKE = (tls, before = "") => `
  import { Peer } from "${new URL("../../../tests/support/peer.ts", import.meta.url)}";
  ${before}
  const { listener, port, accept } = await Peer.listen({ tls: ${JSON.stringify(identity)} });
  const { wsi } = await Peer.dial({ port, tls: ${JSON.stringify(tls)} });
  await accept();
  console.log(listener.context.driver, wsi.tls.version);
  await listener.context.close({ timeout: 1 });
`;

testWith([needsLibssl()], "SSLKEYLOGFILE is written, or the log says why not", async () => {
  using folder = scratch();
  const path = `${folder.path}/keys`;
  const source = HANDSHAKE({ ca }, `Deno.env.set("SSLKEYLOGFILE", "${path}");`);
  await using portable = script(source, ["-A", "--deny-ffi"]);
  assert.match((await portable.exited).stderr, /SSLKEYLOGFILE is ignored/);
  await using linux = script(source);
  assert.match((await linux.exited).stderr, /SSLKEYLOGFILE is set/);
  assert.equal(Deno.readTextFileSync(path).match(/^[A-Z_0]+ \w{64} \w+$/gm).length, 10);
  assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
});

testWith([needsLibssl()], "with no ca, the system's store is trusted", async () => {
  using folder = scratch();
  Deno.writeTextFileSync(`${folder.path}/ca`, ca);
  await using child = script(
    HANDSHAKE(true, `Deno.env.set("SSL_CERT_FILE", "${folder.path}/ca");`),
  );
  assert.equal((await child.exited).stdout, "linux TLSv1.3\n");
});

testWith([needsLibssl()], "without libssl, the Linux driver uses node:tls", async () => {
  const hide = `const { dlopen } = Deno;
    Deno.dlopen = (name, symbols) => dlopen(name.replace("libssl", "absent"), symbols);`;
  await using child = script(HANDSHAKE({ ca }, hide));
  assert.deepEqual(await child.exited, { code: 0, stdout: "linux TLSv1.3\n", stderr: "" });
});

/** `identity`'s certificate, with a key that claims its public half but has another secret. */
function withWrongSecret() {
  const [own, other] = [identity, authority.issue()].map(({ key }) => {
    return createPrivateKey(key).export({ type: "sec1", format: "der" });
  });
  // RFC 5915 §3: the 32 bytes of the secret follow the version.
  other.copy(own, 7, 7, 39);
  const label = "EC PRIVATE KEY-----";
  const key = `-----BEGIN ${label}\n${own.toString("base64")}\n-----END ${label}\n`;
  return { chain: [identity.cert], key };
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  testOn(
    ["portable"],
    `a ${maxVersion} peer must hold its certificate's key [node:tls]`,
    async ({ context }) => {
      await using other = createContext({ driver: "linux" });
      const load = (config) => libsslEngine.load({ ...config, ...withWrongSecret() });
      engines.set(other, { ...libsslEngine, load });
      const posing = await Peer.listen({ context: other, tls: { ...identity, maxVersion } });
      const dialling = Peer.dial({ context, port: posing.port, tls: { ca } });
      await assert.rejects(dialling, { code: "tls_failed", message: /verify|signature/ });
      for (const clientCertificate of ["optional", "required"]) {
        const tls = { ...identity, ca, clientCertificate, maxVersion };
        const { port, peers } = await Peer.listen({ context, tls });
        const client = await Peer.dial({ context: other, port, tls: { ca } }).catch(() => {});
        await until(() => !client || client.ended || client.reason);
        client?.wsi.abort();
        assert.equal(peers.length, 0);
      }
    },
    [needsLibssl()],
  );
}
