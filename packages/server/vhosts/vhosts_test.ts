import assert from "node:assert/strict";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { serve } from "@netrole/h1";
import { connect as connectH2 } from "@netrole/h2";
import { serve as serveRaw } from "@netrole/raw";
import { connect as connectWs, serve as serveWs } from "@netrole/ws";
import { REAL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import { configFolder, serveConfig, talk } from "../../../tests/support/lwsws.ts";
import { needs } from "../../../tests/support/needs.ts";
import { freePort, scratch } from "../../../tests/support/processes.ts";
import { ca, identity } from "../../../tests/support/tls.ts";
import { checkServer, readConfig } from "../mod.ts";

const test = (name, fn, missing) => testOn(REAL_DRIVERS, name, fn, missing);
const mount = (mountpoint, origin, rest) => ({ mountpoint, origin, ...rest });
const get = (port, path, fields = "") =>
  talk(port, `GET ${path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n${fields}\r\n`);
const GUARD = { "basic-auth": "logins" };

test("a link in an open folder does not lead into a guarded one", async ({ context }) => {
  await using server = await serveConfig(context, {
    vhosts: [{ mounts: [mount("/", "file://www"), mount("/staff", "file://www/staff", GUARD)] }],
    files: { "logins": "ann:secret", "www/staff/pay.txt": "pay", "www/news.txt": "news" },
  });
  const links = {
    "a.txt": "staff/pay.txt",
    "b": "staff",
    "c.txt": "news.txt",
    "staff/d.txt": "pay.txt",
  };
  for (const [name, to] of Object.entries(links)) symlinkSync(to, join(server.folder, "www", name));
  assert.match(await get(server.port, "/a.txt"), /^HTTP\/1.1 404/);
  assert.match(await get(server.port, "/b/pay.txt"), /^HTTP\/1.1 404/);
  assert.match(await get(server.port, "/c.txt"), /news$/);
  const login = `authorization: Basic ${btoa("ann:secret")}\r\n`;
  assert.match(await get(server.port, "/staff/d.txt", login), /pay$/);
}, [needs.unix()]);

testOn(
  ["portable"],
  "a guarded folder that is open by another path is warned of",
  async ({ context }) => {
    const guards = [
      mount("/staff", "file://www/staff", GUARD),
      mount("/in", "file://www/private", GUARD),
    ];
    using folder = configFolder({
      vhosts: [{ mounts: [mount("/", "file://www"), ...guards] }],
      files: { "logins": "ann:secret", "www/staff/a": "", "www/private/a": "" },
    });
    const warnings = await checkServer(readConfig(folder.path), { context });
    assert.equal(warnings.length, 1);
    assert.match(warnings[0].message, /"\/" serves .*private with no password, though "\/in" asks/);
  },
);

test("a 404 document that is itself missing starts no loop", async ({ context }) => {
  await using server = await serveConfig(context, {
    vhosts: [{ "error-document-404": "not here.html" }, {
      "error-document-404": "https://a.test/lost",
    }],
  });
  assert.match(await get(server.port, "/x"), /^HTTP\/1.1 302.*location: \/not%20here.html\r/s);
  assert.match(await get(server.port, "/not%20here.html"), /^HTTP\/1.1 404/);
  assert.match(await get(server.listeners[1].port, "/lost"), /location: https:\/\/a.test\/lost\r/);
});

test("answers that no mount gives have the vhost's headers, and are logged once", async ({ context }) => {
  const port = freePort();
  const site = (name) => ({ name, "access-log": `${name}.log`, "headers": [{ "x-site": name }] });
  const tls = { port, "host-ssl-cert": "cert.pem", "host-ssl-key": "key.pem" };
  await using server = await serveConfig(context, {
    vhosts: [
      site("plain"),
      { ...site("first"), ...tls },
      { ...site("second"), ...tls },
    ],
    files: {
      "cert.pem": identity.cert,
      "key.pem": identity.key,
    },
  });
  assert.match(await get(server.port, "/", "no colon\r\n"), /^HTTP\/1.1 400.*x-site: plain/s);
  const tunnel = "CONNECT localhost:1 HTTP/1.1\r\nhost: localhost:1\r\nconnection: close\r\n\r\n";
  assert.match(await talk(server.port, tunnel), /^HTTP\/1.1 501.*x-site: plain/s);
  await using session = await connectH2(`https://127.0.0.1:${port}`, { context, tls: { ca } });
  for (const [status, headers] of [[421, { host: "second" }], [417, { expect: "more" }]]) {
    const response = await session.fetch("/", { headers });
    assert.deepEqual([response.status, response.headers.get("x-site")], [status, "first"]);
    await response.text();
  }
  const logged = (name) =>
    readFileSync(join(server.folder, `${name}.log`), "utf8").match(/"[^"]*" \d{3}/g) ?? [];
  await until(() => logged("first").length === 2);
  assert.deepEqual(logged("plain"), ['"-" 400', '"CONNECT localhost:1 HTTP/1.1" 501']);
  assert.deepEqual(logged("first"), ['"GET / HTTP/2.0" 421', '"GET / HTTP/2.0" 417']);
});

test(
  "a script starts in cgi-chdir, and a proxy mount reaches a Unix socket",
  async ({ context }) => {
    using folder = scratch();
    const path = join(folder.path, "s");
    const fetch = (request) => new Response(`asked ${new URL(request.url).pathname}`);
    await using _upstream = await serve({ context, path, fetch });
    const mounts = [
      mount("/run", "cgi://run.sh", { "cgi-chdir": "work" }),
      mount("/api", `http://+${path}:/v1`),
    ];
    await using server = await serveConfig(context, {
      vhosts: [{ mounts }],
      files: {
        "work/here": "at work",
        "run.sh": '#!/bin/sh\nprintf "Content-Type: text/plain\\n\\n"; cat here\n',
      },
    });
    assert.match(await get(server.port, "/run"), /at work/);
    assert.match(await get(server.port, "/api/users"), /asked \/v1\/users$/);
  },
  [needs.unix()],
);

test("an exact-match mount shares its mountpoint with one for the rest", async ({ context }) => {
  const front = mount("/", ">https://a.test/", { "exact-match": "1" });
  await using server = await serveConfig(context, {
    vhosts: [{ mounts: [mount("/", "file://."), front] }],
    files: { "news.txt": "news" },
  });
  assert.match(await get(server.port, "/"), /^HTTP\/1.1 301/);
  assert.match(await get(server.port, "/news.txt"), /news$/);
});

test("a handshake passes over a mount with no-ws-upgrades, but not its password", async ({ context }) => {
  await using upstream = await serveWs({ context, port: 0, open: (it) => it.send("upstream") });
  const [proxy, skip] = [`http://127.0.0.1:${upstream.port}`, { "no-ws-upgrades": "1" }];
  const mounts = [
    mount("/", proxy, skip),
    mount("/app", ">https://a.test/", skip),
    mount("/app", proxy),
    mount("/app/admin", proxy, { ...skip, ...GUARD }),
  ];
  await using server = await serveConfig(context, {
    vhosts: [{ mounts, "ws-protocols": [{ "dumb-increment-protocol": {} }] }],
    files: { logins: "ann:secret" },
  });
  const hear = async (path, headers) => {
    await using socket = await connectWs(`ws://127.0.0.1:${server.port}${path}`, {
      context,
      headers,
    });
    return (await socket[Symbol.asyncIterator]().next()).value;
  };
  assert.equal(await hear("/"), "0");
  assert.equal(await hear("/app"), "upstream");
  assert.match(await get(server.port, "/app"), /location: https:\/\/a.test/);
  await assert.rejects(hear("/app/admin"), /401/);
  const authorization = `Basic ${btoa("ann:secret")}`;
  assert.equal(await hear("/app/admin", { authorization }), "upstream");
});

test("a proxy's mountpoint gets its last slash, for the sake of relative links", async ({ context }) => {
  await using upstream = await serve({ context, port: 0, fetch: (it) => new Response(it.method) });
  const to = `http://127.0.0.1:${upstream.port}`;
  await using server = await serveConfig(context, {
    vhosts: [{ mounts: [mount("/app", to), mount("/one", to, { "exact-match": "1" })] }],
  });
  assert.match(await get(server.port, "/app?a=b"), /^HTTP\/1.1 301.*location: \/app\/\?a=b\r/s);
  for (const path of ["/app/", "/one"]) assert.match(await get(server.port, path), /GET$/);
  assert.match(await talk(server.port, "POST /app HTTP/1.0\r\ncontent-length: 0\r\n\r\n"), /POST$/);
});

test("lws-server-status counts each vhost's requests, and shows no password", async ({ context }) => {
  const status = { "ws-protocols": [{ "lws-server-status": {} }] };
  const mounts = [mount("/old", ">https://ann:secret@a.test/new?key=secret")];
  await using server = await serveConfig(context, { vhosts: [{ mounts }, status] });
  await get(server.port, "/");
  await using session = await connectH2(`http://127.0.0.1:${server.port}`, { context });
  for (const path of ["/a", "/b"]) await (await session.fetch(path)).text();
  await using socket = await connectWs(`ws://127.0.0.1:${server.listeners[1].port}`, { context });
  const { value } = await socket[Symbol.asyncIterator]().next();
  const [all] = JSON.parse(value).i.contexts;
  assert.deepEqual(
    [all, ...all.vhosts].map((it) =>
      [it.h1_conn, it.h1_trans, it.h2_alpn, it.h2_trans, it.ws_upg].join()
    ),
    ["2,2,1,2,1", "1,1,1,2,0", "1,1,0,0,1"],
  );
  assert.equal(all.vhosts[0].mounts[0].origin, ">https://a.test/new");
});

test("a script behind basic-auth is told who the user is", async ({ context }) => {
  await using server = await serveConfig(context, {
    vhosts: [{ mounts: [mount("/", "cgi://run.sh", { ...GUARD, "cgi-env": [{ WORD: "hi" }] })] }],
    files: {
      "logins": "ann:secret",
      "run.sh": '#!/bin/sh\nprintf "Content-Type: text/plain\\n\\n$WORD $AUTH_TYPE $REMOTE_USER"\n',
    },
  });
  const login = `authorization: Basic ${btoa("ann:secret")}\r\n`;
  assert.match(await get(server.port, "/", login), /hi Basic ann/);
}, [needs.unix()]);

test("a server that stops accepting abandons its order for a certificate", async ({ context }) => {
  await using authority = await serveRaw({ context, port: 0, message() {} });
  const acme = {
    "common-name": "a.test",
    "directory-url": `https://127.0.0.1:${authority.port}/`,
    "auth-path": "account",
    "cert-path": "cert",
    "key-path": "key",
  };
  const tls = { "host-ssl-cert": "cert", "host-ssl-key": "key", "ignore-missing-cert": "1" };
  await using server = await serveConfig(context, {
    vhosts: [{ ...tls, "ws-protocols": [{ "lws-acme-client": acme }] }],
  });
  await until(() => authority.connections === 1);
  const reported = context.metrics.snapshot().handler_errors_total;
  await server.stopAccepting();
  await until(() => authority.connections === 0);
  assert.equal(context.metrics.snapshot().handler_errors_total, reported);
});
