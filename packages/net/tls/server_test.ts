import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { listen } from "@netrole/net";
import { Authority } from "../../../tests/support/certificates.ts";
import { testOn, until } from "../../../tests/support/drivers.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { authority, ca, identity, securePair, testEngines } from "../../../tests/support/tls.ts";

/** A service that says its name and what `describe` makes of the connection, and then closes. */
function says(name, acceptor = {}, describe = () => "") {
  const accept = (wsi) => {
    wsi.write(Buffer.from(name + describe(wsi)));
    wsi.close();
  };
  return { name, bind: () => ({ ...acceptor, accept }) };
}

async function ask({ context, port }, tls, text = "") {
  const client = await Peer.dial({ context, port, tls: tls && { ca, ...tls } });
  client.send(text);
  return await client.readToEnd();
}

testEngines(
  "ALPN picks the role in the server's order, or else the bytes do",
  async ({ context }) => {
    const alpnOf = (wsi) => ` ${wsi.tls.alpn}`;
    const roles = [
      says("two", { alpn: "h2", sniff: (bytes) => bytes[0] === 0x50 }, alpnOf),
      says("one", { alpn: "http/1.1" }, alpnOf),
    ];
    const listener = await listen({ context, port: 0, tls: identity, roles });
    assert.equal(await ask(listener, { alpn: ["http/1.1", "h2"] }), "two h2");
    assert.equal(await ask(listener, { alpn: ["spdy/3", "http/1.1"] }), "one http/1.1");
    assert.equal(await ask(listener, { alpn: ["spdy/3"] }, "GET"), "one undefined");
    assert.equal(await ask(listener, {}, "PRI"), "two undefined");
    const { wsi } = await Peer.dial({
      context,
      port: listener.port,
      tls: { ca, alpn: ["x", "h2"] },
    });
    assert.equal(wsi.tls.alpn, "h2");
  },
);

testEngines(
  "the server name picks the site, its certificate and its vhost",
  async ({ context }) => {
    const vhost = context.createVhost();
    const check = (wsi) =>
      ` ${wsi.site === listener.siteFor(wsi.tls.serverName ?? "")} ${wsi.site.vhost === vhost}`;
    const site = (name, names, more) => ({
      names,
      tls: authority.issue({ names }),
      roles: [says(name, {}, check)],
      ...more,
    });
    const listener = await listen({
      context,
      port: 0,
      tls: authority.issue({ names: ["127.0.0.1", "a.b.shop.test", "shop.test", "heir.test"] }),
      roles: [says("main", {}, check)],
      sites: [
        site("any", ["*.shop.test"]),
        site("api", ["API.shop.test", "xn--bcher-kva.test"], { vhost }),
        { names: ["heir.test"], vhost },
      ],
    });
    const expected = {
      "www.shop.test": "any true false",
      "api.shop.test": "api true true",
      "bücher.test": "api true true",
      "shop.test": "main true false",
      "a.b.shop.test": "main true false",
      "127.0.0.1": "main true false",
      "heir.test": "main true true",
    };
    for (const [serverName, answer] of Object.entries(expected)) {
      assert.equal(await ask(listener, { serverName }), answer);
    }
  },
);

testEngines(
  "each site has its own rule for clients, and may be the only way in",
  async ({ context }) => {
    const tls = authority.issue({ names: ["open.test", "staff.test"] });
    const sites = [{ names: ["open.test"], tls }, { names: ["staff.test"], tls: { ...tls, ca } }];
    const listener = await listen({ context, port: 0, roles: [says("in")], sites });
    assert.equal(await ask(listener, { serverName: "open.test" }), "in");
    assert.equal(await ask(listener, { serverName: "staff.test" }), "");
    assert.equal(await ask(listener, { serverName: "staff.test", ...identity }), "in");
    await assert.rejects(ask(listener, { serverName: "else.test" }), {
      code: "unknown_server_name",
    });
  },
);

testEngines("a certificate is replaced with no connection dropped", async ({ context }) => {
  const { listener, port, client, server } = await securePair(context);
  const next = new Authority("The next root");
  const renewed = next.issue();
  assert.throws(() => listener.replaceTls({ ...renewed, key: identity.key }), {
    code: "key_mismatch",
  });
  await Peer.dial({ context, port, tls: { ca } });
  listener.replaceTls(renewed);
  await Peer.dial({ context, port, tls: { ca: next.cert } });
  await assert.rejects(Peer.dial({ context, port, tls: { ca } }), {
    code: "certificate_untrusted",
  });
  client.send("unbroken");
  await server.readThrough("unbroken");
});

testEngines("a site's certificate is replaced by its name", async ({ context }) => {
  const names = ["*.shop.test"];
  const sites = [{ names, tls: authority.issue({ names, from: -9, to: -1 }) }, {
    names: ["heir.test"],
  }];
  const listener = await listen({ context, port: 0, tls: identity, roles: [says("in")], sites });
  await assert.rejects(ask(listener, { serverName: "a.shop.test" }), {
    code: "certificate_expired",
  });
  listener.replaceTls(authority.issue({ names }), "*.shop.test");
  assert.equal(await ask(listener, { serverName: "a.shop.test" }), "in");
  assert.equal(await ask(listener, {}), "in");
  for (const name of ["heir.test", "a.shop.test"]) {
    assert.throws(() => listener.replaceTls(identity, name), /No site named .* of its own/);
  }
  await listener.close();
  assert.throws(() => listener.replaceTls(identity), { code: "invalid_state" });
});

testEngines("one port serves TLS and plain connections only if asked to", async ({ context }) => {
  const options = {
    context,
    port: 0,
    tls: identity,
    roles: [says("secure: ", {}, (wsi) => !!wsi.tls)],
  };
  const both = await listen({ ...options, allowPlain: true, sniffTimeout: 300 });
  assert.equal(await ask(both, {}), "secure: true");
  assert.equal(await ask(both, undefined, "GET / HTTP/1.1"), "secure: false");
  assert.equal(await ask(await listen(options), undefined, "GET / HTTP/1.1"), "");
});

testOn(["memory"], "a plain client that waits to be greeted is", async ({ context, network }) => {
  const roles = [says("other", { sniff: () => false }), says("220 ready")];
  const listener = await listen({ context, port: 0, tls: identity, allowPlain: true, roles });
  const answer = ask(listener);
  await network.advance(10_200);
  assert.equal(await answer, "220 ready");
});

testEngines("a malformed ClientHello gets an alert, and others are served", async ({ context }) => {
  const listener = await listen({ context, port: 0, tls: identity, roles: [says("in")] });
  assert.equal(
    await ask(listener, undefined, "\x16\x03\x01\x00\x05\x01\x00\x00\x01\x00"),
    "\x15\x03\x03\x00\x02\x02\x32",
  );
  assert.equal(await ask(listener, {}), "in");
  await until(() => listener.connections === 0);
});

testOn(["memory"], "options that cannot work together are refused", async ({ context }) => {
  const cases = [
    [{ allowPlain: true }, /"allowPlain" only applies beside "tls"/],
    [{ tls: { cert: identity.cert } }, /needs "cert" and "key"/],
    [{ tls: { ...identity, chiphers: "" } }, /Did you mean "ciphers"/],
    [{ tls: { ...identity, clientCertificate: "required" } }, /needs a "ca"/],
    [{ tls: { ...identity, ca: [] } }, /"ca" is empty/],
    [{ tls: { ...identity, minVersion: "TLSv1.3", maxVersion: "TLSv1.2" } }, /is above/],
    [{ sites: [{ names: ["a.test"] }] }, /"a.test" needs "tls"/],
    [{ tls: identity, sites: [{ names: [] }] }, /needs "names"/],
    [{ tls: identity, sites: [{ names: ["a.*.test"] }] }, /not a host name/],
    [{ tls: identity, sites: [{ names: ["a.test"] }, { names: ["A.test"] }] }, /given twice/],
  ];
  for (const [options, message] of cases) {
    const listening = listen({ context, port: 0, roles: [says("in")], ...options });
    await assert.rejects(listening, { code: "invalid_option", message });
  }
  const dial = (tls) => Peer.dial({ context, port: 1, tls });
  await assert.rejects(dial({ key: identity.key }), /both "cert" and "key"/);
  await assert.rejects(dial({ serverName: "a b" }), /not a host name/);
});
