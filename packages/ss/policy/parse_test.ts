import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import fc from "fast-check";
import { Authority } from "../../../tests/support/certificates.ts";
import { needs, sharedFile, testWith } from "../../../tests/support/needs.ts";
import { loadPolicy, overlayPolicy, parsePolicy, PolicyError } from "./mod.ts";

const der = (pem) => pem.replace(/-----.*?-----|\s/g, "");
const authority = new Authority();
const TEXT = `{
  "release": "7", # a comment
  "retry": [{ "quick": { "backoff": [10, 20], "conceal": 65535 } }],
  "certs": [{ "root": "${der(authority.cert)}" }],
  "trust_stores": [{ "name": "ours", "stack": ["root"] }],
  "auth": [{ "name": "token", "streamtype": "login", "blob": 1 }],
  "s": [{ "login": { "endpoint": "localhost" } }, {
    "api": {
      "endpoint": "\${region}.example.com",
      "port": 8443,
      "protocol": "h2",
      "http_url": "a#b",
      "tls": true,
      "tls_trust_store": "ours",
      "retry": "quick",
      "use_auth": "token",
      "http_resp_map": [{ "530": 1530 }],
      "metadata": [{ "region": "" }, { "ctype": "Content-Type:" }]
    }
  }]
}`;

const one = (keys, more) => parsePolicy({ ...more, s: [{ a: { endpoint: "h", ...keys } }] });
const warnings = (policy) => policy.warnings.map(({ message }) => message).join("\n");

Deno.test("a stream type holds what its names refer to", () => {
  const policy = parsePolicy(TEXT);
  const { api, login } = policy.streams;
  assert.deepEqual(policy.warnings, []);
  assert.deepEqual(api.trust, [authority.cert]);
  assert.deepEqual(api.authScheme, { name: "token", streamtype: "login", blob: 1 });
  assert.deepEqual([api.retryScheme.backoff, api.retryScheme.conceal], [[10, 20], Infinity]);
  assert.deepEqual({ ...api.metadata }, { region: "", ctype: "content-type" });
  assert.deepEqual([api.http_resp_map[530], api.http_url], [1530, "a#b"]);
  assert.deepEqual([login.protocol, login.port, login.tls], ["h1", 80, false]);
});

Deno.test("a mark, CRLF, UTF-16 and a port in quotes give the clean result", () => {
  const messy = `\ufeff${TEXT.replaceAll("\n", "\r\n").replace("8443", '"8443"')}`;
  for (const source of [messy, Buffer.from(messy), Buffer.from(messy, "utf16le")]) {
    assert.deepEqual(parsePolicy(source), parsePolicy(TEXT));
  }
});

Deno.test("an error gives the line, the path and the nearest name", () => {
  for (
    const [from, to, line, path, message] of [
      ['"protocol"', '"protocl"', 11, "s.api.protocl", /Did you mean "protocol"/],
      ['"h2"', '"H2"', 11, "s.api.protocol", /Did you mean "h2"/],
      ["8443", "84430", 10, "s.api.port", /from 0 to 65535, not 84430/],
      ['"tls": true', '"tls": "true"', 13, "s.api.tls", /without quotes/],
      ['"tls": true', '"use_ssl_please": true', 13, "s.api.use_ssl_please", /protect nothing/],
      ['"retry": "quick"', '"retry": "quik"', 15, "s.api.retry", /Did you mean "quick"/],
      ['store": "ours"', 'store": "our"', 14, "s.api.tls_trust_store", /Did you mean "ours"/],
      ['["root"]', '["roots"]', 5, "trust_stores[0].stack[0]", /Did you mean "root"/],
      ['auth": "token"', 'auth": "something"', 16, "s.api.use_auth", /There are: "token"/],
      ['type": "login"', 'type": "logon"', 6, "auth[0].streamtype", /Did you mean "login"/],
      ["${region}", "${regoin}", 9, "s.api.endpoint", /Did you mean "region"/],
      ["${region}", "${region", 9, "s.api.endpoint", /has no "}"/],
      ['"localhost"', '"https://localhost"', 7, "s.login.endpoint", /host alone/],
      ['"localhost"', '"localhost/login"', 7, "s.login.endpoint", /host alone/],
      ['"localhost"', '"[::1]:8080"', 7, "s.login.endpoint", /host alone/],
      ['"localhost"', '"localhost "', 7, "s.login.endpoint", /no spaces/],
      ['"530"', '"5xx"', 17, "s.api.http_resp_map.5xx", /not an HTTP status/],
      ["Content-Type:", "A: b\\r\\nC:", 18, "s.api.metadata.ctype", /name of a header/],
      [der(authority.cert), der(authority.cert).slice(0, 200), 4, "certs.root", /cut short/],
      ["8443,", "8443", 11, "", /Expected ","/],
    ]
  ) {
    assert.throws(() => parsePolicy(TEXT.replace(from, () => to), { name: "p.json" }), (error) => {
      assert.ok(error instanceof PolicyError);
      assert.deepEqual([error.line, error.path], [line, path]);
      assert.match(error.message, message);
      return error.message.startsWith(`p.json:${line}: `);
    });
  }
});

Deno.test("what cannot work is refused when it is loaded", () => {
  assert.throws(() => one({ rideshare: "a" }), /riding with itself/);
  assert.throws(() => one({ rideshare: "b" }), /no stream type "b"/);
  assert.throws(() => one({ server: true, tls: true }), /needs "server_cert"/);
  assert.throws(() => one({ server: true, server_key: "k" }), /Set both/);
  assert.throws(() => one({ server: true, protocol: "mqtt" }), /h1, h2, ws or raw/);
  assert.throws(() => one({ endpoint: "!site" }), /"server": true/);
  assert.throws(() => one({ protocol: "h3" }), /"h3" is not supported/);
  assert.throws(() => one({}, { "schema-version": 2 }), /from 0 to 1/);
  assert.throws(() => one({ use_auth: "s" }, { auth: [{ name: "s", type: "sigv4" }] }), /aws_/);
  for (const text of ["", "[]", '{"error": "busy"}', "<html>", " ".repeat(2 ** 24 + 1)]) {
    assert.throws(() => parsePolicy(text), PolicyError);
  }
});

Deno.test("an error never shows an entry of certs, which may be a key", () => {
  assert.throws(() => one({}, { certs: [{ key: "-----SECRET" }] }), (error) => {
    return /dashed lines/.test(error.message) && !error.message.includes("SECRET");
  });
});

Deno.test("a key with no effect is warned of by name", () => {
  for (
    const [keys, message] of [
      [{ urgent_tx: true }, /"urgent_tx" is ignored/],
      [{ plugins: ["x"] }, /"plugins" is ignored/],
      [{ aux: "x" }, /"aux" is ignored: there is no such key/],
      [{ mqtt_topic: "t" }, /"mqtt_topic" is ignored: it is not for h1/],
      [{ client_cert: 0 }, /"client_cert" is ignored: "tls" is not true/],
      [{ server: true, nailed_up: true }, /"nailed_up" is ignored: it is for clients/],
      [{ local_sink: true }, /"endpoint" is ignored: .*local sink/],
      [{ endpoint: "!site", server: true, port: 1 }, /"port" is ignored: .*vhost/],
      [{ ws_subprotocol: "a" }, /"ws_subprotocol" is ignored: it is not for h1 clients/],
      [{ http_auth_preamble: "a" }, /"http_auth_preamble" is ignored: .*no token/],
      [{ protocol: "mqtt", mqtt_will_qos: 1 }, /"mqtt_will_qos" is ignored: .*"mqtt_will_topic"/],
      [{ http_multipart_filename: "a" }, /"http_multipart_filename" is ignored/],
      [{ endpoint: "" }, /no "endpoint"/],
    ]
  ) assert.match(warnings(one(keys)), message);
  assert.match(warnings(one({}, { metrics: [{ name: "m" }] })), /"metrics" is ignored/);
  assert.match(warnings(parsePolicy(TEXT.replace('"port"', '"port": 1, "port"'))), /given again/);
  assert.equal(warnings(one({ plugins: [], urgent_rx: false })), "");
});

Deno.test("validity checks that a protocol cannot make are warned of, once a scheme", () => {
  const retry = { r: { svalidping: 30, svalidhup: 35 } };
  const of = (protocol) => ({ endpoint: "h", protocol, retry: "r" });
  const { warnings: all } = parsePolicy({ retry, s: { a: of("h1"), b: of("raw"), c: of("ws") } });
  assert.equal(all.length, 1);
  assert.match(all[0].message, /"svalidping" and "svalidhup" are ignored by "a" and 1 more/);
  assert.equal(warnings(parsePolicy({ retry, s: { a: of("h2"), b: of("mqtt") } })), "");
});

Deno.test("the manual's spellings mean what the parser's do", () => {
  const { streams: { a } } = one(
    { tls: true, "client cert": 1, http_multipart_content_type: "a/b", tls_trust_store: "t" },
    { certs: [{ root: der(authority.cert) }], trust_stores: [{ t: ["root"] }] },
  );
  assert.deepEqual([a.client_cert, a.http_mime_content_type, a.trust.length], [1, "a/b", 1]);
});

Deno.test("names that JavaScript objects have are ordinary", () => {
  const policy = parsePolicy('{"s": {"__proto__": {"endpoint": "h", "constructor": 1}}}');
  assert.deepEqual(Object.keys(policy.streams), ["__proto__"]);
  assert.equal(policy.streams.toString, undefined);
  assert.throws(() => one({ retry: "constructor" }), /no retry scheme/);
});

Deno.test("an overlay changes the keys that it gives, in a new policy", () => {
  const base = parsePolicy(TEXT);
  const { streams: { api, added } } = overlayPolicy(base, {
    retry: [{ quick: { conceal: 1 } }],
    "via-socks5": "127.0.0.1:1080",
    s: [
      { api: { endpoint: "127.0.0.1", tls: false, metadata: [{ tag: "x-tag:" }] } },
      { added: { endpoint: "h", retry: "quick", "via-socks5": "" } },
    ],
  });
  assert.deepEqual([api.endpoint, api.tls, api.port], ["127.0.0.1", false, 8443]);
  assert.deepEqual(Object.keys(api.metadata), ["region", "ctype", "tag"]);
  assert.deepEqual([added.retryScheme.backoff, added.retryScheme.conceal], [[10, 20], 1]);
  assert.deepEqual([api["via-socks5"], added["via-socks5"]], ["127.0.0.1:1080", undefined]);
  assert.deepEqual(base, parsePolicy(TEXT));
  assert.throws(() => overlayPolicy(base, '{"s": [{"api":\n{"retry": "x"}}]}'), /overlay:2: s.api/);
  assert.match(warnings(overlayPolicy(base, { s: { apo: { port: 1 } } })), /Did you mean "api"/);
});

Deno.test("a policy's document loads as the same policy", () => {
  const policy = parsePolicy(TEXT);
  assert.deepEqual(parsePolicy(policy.document), policy);
});

Deno.test("any damage gives a policy or a PolicyError", () => {
  const pieces = TEXT.split(/("[^"]*"|\d+|true)/);
  const junk = fc.constantFrom(...pieces, "null", "[]", "{}", "-1", "1e999", '""', '"__proto__"');
  const damage = fc.array(fc.tuple(fc.nat(pieces.length - 1), junk), { maxLength: 3 });
  fc.assert(
    fc.property(damage, (edits) => {
      const text = edits.reduce((all, [at, piece]) => all.with(at, piece), pieces).join("");
      try {
        overlayPolicy(parsePolicy(TEXT), text);
        parsePolicy(text);
      } catch (error) {
        assert.ok(error instanceof PolicyError, error);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("a file that is not there is named", async () => {
  await assert.rejects(loadPolicy("no-such.json"), {
    code: "unreadable_policy",
    message: /no-such/,
  });
});

testWith([needs.shared("ss-policies")], "libwebsockets' policies load unchanged", async () => {
  const files = readdirSync(sharedFile("ss-policies"));
  assert.ok(files.length > 0);
  for (const file of files) {
    const path = sharedFile(`ss-policies/${file}`);
    const policy = await loadPolicy(path);
    const written = JSON.parse(Deno.readTextFileSync(path)).s.flatMap(Object.entries);
    assert.deepEqual(Object.keys(policy.streams), written.map(([name]) => name));
    for (const [name, { endpoint = "", tls_trust_store }] of written) {
      assert.equal(policy.streams[name].endpoint, endpoint);
      assert.equal(Boolean(policy.streams[name].trust), Boolean(tls_trust_store));
    }
    assert.doesNotMatch(warnings(policy), /no such key/);
  }
});
