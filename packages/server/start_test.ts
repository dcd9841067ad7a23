import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { connect as connectH1, serve } from "@netrole/h1";
import { connect as connectH2 } from "@netrole/h2";
import { connect as connectRaw, serve as serveRaw } from "@netrole/raw";
import { connect as connectWs, serve as serveWs } from "@netrole/ws";
import { Authority } from "../../tests/support/certificates.ts";
import { REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { configFolder, serveConfig, talk } from "../../tests/support/lwsws.ts";
import { needs } from "../../tests/support/needs.ts";
import { freePort } from "../../tests/support/processes.ts";
import { authority, ca, identity } from "../../tests/support/tls.ts";
import { endpointsOf } from "./endpoints.ts";
import { checkServer, readConfig } from "./mod.ts";

const test = (name, fn, missing) => testOn(REAL_DRIVERS, name, fn, missing);
const root = (folder) => [{ mountpoint: "/", origin: `file://${folder}` }];
const TLS = { "host-ssl-cert": "cert.pem", "host-ssl-key": "key.pem" };
const KEYS = { "cert.pem": identity.cert, "key.pem": identity.key, "ca.pem": ca };
const PAGES = { "a/index.html": "page a", "b/index.html": "page b", "c/index.html": "page c" };
const LOGIN = { authorization: `Basic ${btoa("ann:secret")}` };

function head(path, fields = {}) {
  const all = Object.entries({ host: "localhost", connection: "close", ...fields });
  return `GET ${path} HTTP/1.1\r\n${all.map((it) => `${it.join(": ")}\r\n`).join("")}\r\n`;
}
const get = (port, path, fields) => talk(port, head(path, fields));

/** Sends `text` and reads until `pattern` has come, or the end. */
async function ask(options, text, pattern = /$^/) {
  await using socket = await connectRaw(options);
  socket.send(text);
  let answer = "";
  for await (const bytes of socket) {
    if (pattern.test(answer += new TextDecoder().decode(bytes))) break;
  }
  return answer;
}

const HANDSHAKE = {
  "connection": "upgrade",
  "upgrade": "websocket",
  "sec-websocket-version": "13",
  "sec-websocket-key": "AAAAAAAAAAAAAAAAAAAAAA==",
};
const shake = (context, port, path, fields) =>
  ask({ context, port }, head(path, { ...HANDSHAKE, ...fields }), /\r\n\r\n/);
const offer = (name) => ({ "sec-websocket-protocol": name });

test("on a plain port Host picks the vhost, with its own headers and plugins", async ({ context }) => {
  const port = freePort();
  const plugin = `export default { name: "who", init: (vhost) => vhost.name,
    open: (socket) => socket.send("in " + socket.shared + " on " + socket.vhost.name + "."),
    fetch: (_request, info) => new Response("vhost " + info.vhost.name) }`;
  const who = { mountpoint: "/who", origin: "callback://who" };
  await using _server = await serveConfig(context, {
    global: { "server-string": "lwsws", "plugin-dir": "plugins" },
    vhosts: [
      { name: "a.test", port, mounts: root("a") },
      { name: "b.test", port, mounts: [...root("b"), who], sts: "1", headers: [{ "x-site": "b" }] },
    ],
    files: { ...PAGES, "plugins/who.js": plugin },
  });
  assert.match(
    await get(port, "/", { host: `B.test:${port}` }),
    /server: lwsws.*strict-transport-security: max-age.*x-site: b.*page b$/s,
  );
  assert.match(await get(port, "/", { host: "www.b.test" }), /page b$/);
  assert.match(await get(port, "/who", { host: "b.test" }), /vhost b.test$/);
  const other = await get(port, "/", { host: "other.test" });
  assert.match(other, /page a$/);
  assert.doesNotMatch(other, /x-site|strict-transport/);
  const handshake = head("/", { ...HANDSHAKE, ...offer("who"), host: "b.test" });
  assert.match(await ask({ context, port }, handshake, /on \S+\.$/), /in b.test on b.test/);
  await using session = await connectH2(`http://127.0.0.1:${port}`, { context });
  assert.equal(await (await session.fetch("/")).text(), "page a");
});

test("a vhost that requires a client certificate is reached by no other's name", async ({ context }) => {
  const port = freePort();
  const pair = authority.issue({ names: ["www.a.test", "a.test", "staff.test"] });
  const staff = { "client-cert-required": "1", "host-ssl-ca": "ca.pem" };
  const plain = { "allow-non-tls": "1", "allow-http-on-https": "1" };
  await using _server = await serveConfig(context, {
    vhosts: [
      { name: "www.a.test", port, ...TLS, ...plain, "host-ssl-ca": "ca.pem", mounts: root("a") },
      { name: "staff.test", port, ...TLS, ...staff, mounts: root("b") },
      { name: "a.test", port, ...TLS, mounts: root("c") },
    ],
    files: { ...PAGES, ...KEYS, "cert.pem": pair.cert, "key.pem": pair.key },
  });
  const visit = (serverName, host, tls) =>
    ask({ context, port, tls: { ca, serverName, ...tls } }, head("/", { host })).catch(() => "");
  assert.match(await visit("www.a.test", "www.a.test"), /page a$/);
  assert.match(await visit("a.test", "a.test"), /page c$/);
  assert.match(await visit("staff.test", "staff.test", identity), /page b$/);
  assert.equal(await visit("staff.test", "staff.test"), "");
  assert.match(await visit("a.test", "staff.test"), /^HTTP\/1.1 421/);
  assert.match(await get(port, "/", { host: "staff.test" }), /^HTTP\/1.1 400/);
  assert.match(await get(port, "/", { host: "www.a.test" }), /page a$/);
  const tls = { ca, serverName: "a.test" };
  await using session = await connectH2(`https://127.0.0.1:${port}`, { context, tls });
  assert.equal((await session.fetch("/", { headers: { host: "staff.test" } })).status, 421);
});

test("intermediates in host-ssl-ca are sent, and alpn and versions take effect", async ({ context }) => {
  const { cert, key } = new Authority("Intermediate", authority).issue();
  const [leaf, intermediate] = cert.split(/(?=-----BEGIN)/);
  await using server = await serveConfig(context, {
    vhosts: [
      { ...TLS, "host-ssl-ca": "ca.pem", alpn: "http/1.1", "ssl-option-set": "536870912" },
      TLS,
    ],
    files: { "cert.pem": leaf, "key.pem": key, "ca.pem": ca + intermediate },
  });
  const alpn = ["h2", "http/1.1"];
  await using first = await connectRaw({ context, port: server.port, tls: { ca, alpn } });
  assert.deepEqual([first.tls.alpn, first.tls.version], ["http/1.1", "TLSv1.2"]);
  const { port } = server.listeners[1];
  await using second = await connectRaw({ context, port, tls: { ca: ca + intermediate, alpn } });
  assert.deepEqual([second.tls.alpn, second.tls.version], ["h2", "TLSv1.3"]);
});

testOn(["linux"], "tls13-ciphers alone leaves TLS 1.2 on", async ({ context }) => {
  const name = "TLS_CHACHA20_POLY1305_SHA256";
  await using server = await serveConfig(context, {
    vhosts: [{ ...TLS, "tls13-ciphers": name }],
    files: KEYS,
  });
  await using newer = await connectRaw({ context, port: server.port, tls: { ca } });
  assert.equal(newer.tls.cipher, name);
  await using older = await connectRaw({
    context,
    port: server.port,
    tls: { ca, maxVersion: "TLSv1.2" },
  });
  assert.equal(older.tls.version, "TLSv1.2");
});

test("one port serves HTTPS, redirects HTTP, and gives the rest to the fallback", async ({ context }) => {
  await using echo = await serveRaw({
    context,
    port: 0,
    message: (socket, data) => socket.send(data),
  });
  const raw = {
    "listen-accept-protocol": "raw-proxy",
    "ws-protocols": [{ "raw-proxy": { onward: `ipv4:127.0.0.1:${echo.port}` } }],
  };
  const plain = { "allow-non-tls": "1", "redirect-http": "1", "fallback-listen-accept": "1" };
  await using server = await serveConfig(context, {
    vhosts: [{ ...TLS, ...raw, ...plain, mounts: root("a") }, {
      ...raw,
      "apply-listen-accept": "1",
    }],
    files: { ...PAGES, ...KEYS },
  });
  const [{ port }, only] = server.listeners;
  assert.match(await ask({ context, port, tls: { ca } }, head("/")), /page a$/);
  assert.match(
    await get(port, "/x?y", { host: "a.test:8443" }),
    /301.*location: https:\/\/a.test:8443\/x\?y/s,
  );
  assert.equal(await ask({ context, port }, "SSH-2.0-x\r\n", /\n/), "SSH-2.0-x\r\n");
  assert.equal(await ask({ context, port: only.port }, head("/"), /\r\n\r\n/), head("/"));
  assert.deepEqual(server.urls, [`https://127.0.0.1:${port}`, `tcp://127.0.0.1:${only.port}`]);
});

test("mounts of every kind answer, and each request is logged", async ({ context }) => {
  const fetch = (request) => new Response(`upstream ${new URL(request.url).pathname}`);
  await using upstream = await serve({ context, port: 0, fetch, tls: { ...identity, ca } });
  await using echo = await serveWs({
    context,
    port: 0,
    message: (socket, data) => socket.send(data),
  });
  await using server = await serveConfig(context, {
    global: { "reject-service-keywords": [{ scumbot: "404 Go Away" }] },
    vhosts: [{
      "access-log": "logs/access",
      "error-document-404": "/404.html",
      "client-ssl-ca": "ca.pem",
      "client-ssl-cert": "cert.pem",
      "client-ssl-key": "key.pem",
      "mounts": [
        {
          ...root("a")[0],
          "default": "/",
          "cache-max-age": 60,
          "cache-reuse": 1,
          "extra-mimetypes": { ".zip": "application/zip" },
        },
        {
          "mountpoint": "/private",
          "origin": "file://b",
          "basic-auth": "logins",
          "headers": [{ "x-mount": "1" }],
        },
        { "mountpoint": "/old", "origin": ">https://new.test/", "append-path": "1" },
        { "mountpoint": "/api", "origin": `https://127.0.0.1:${upstream.port}/v1` },
        { "mountpoint": "/echo", "origin": `http://127.0.0.1:${echo.port}` },
        { "mountpoint": "/run", "origin": "cgi://run.sh", "cgi-env": [{ WORD: "hi" }] },
        { "mountpoint": "/metrics", "origin": "callback://prometheus", "exact-match": "1" },
      ],
    }],
    files: {
      ...PAGES,
      ...KEYS,
      "logins": "ann:secret\n",
      "a/404.html": "lost",
      "a/x.zip": "zip",
      "a/server.key": "key",
      "run.sh": '#!/bin/sh\nprintf "Content-Type: text/plain\\n\\n$WORD $PATH_INFO"\n',
    },
  });
  await using session = await connectH1(`http://127.0.0.1:${server.port}`, { context });
  const answers = [
    ["/", /^200 .*private, max-age=60.*page a$/],
    ["/x.zip", /^200 .*application\/zip/],
    ["/server.key", /^302 .*location,\/404.html/],
    ["/404.html", /^404 .*text\/html.*lost$/],
    ["/private/", /^401 /],
    ["/private/", /^200 .*x-mount.*page b$/, LOGIN],
    ["/old/a?b", /^301 .*https:\/\/new.test\/a\?b/],
    ["/api/users", /^200 .*upstream \/v1\/users$/],
    ["/run/more", /^200 .*hi \/more$/],
    ["/metrics", /^200 .*netrole_connections_open \d/s],
    ["/metrics/more", /^302 /],
    ["/", /^404 .*Go Away/, { "user-agent": "a scumbot/1" }],
  ];
  for (const [path, pattern, headers] of answers) {
    const response = await session.fetch(path, { headers });
    assert.match(`${response.status} ${[...response.headers]} ${await response.text()}`, pattern);
  }
  await using socket = await connectWs(`ws://127.0.0.1:${server.port}/echo`, { context });
  socket.send("through");
  assert.equal((await socket[Symbol.asyncIterator]().next()).value, "through");
  const lines = () => readFileSync(join(server.folder, "logs/access"), "utf8").trim().split("\n");
  await until(() => lines().length === answers.length + 1);
  assert.match(lines()[5], /^127.0.0.1 - ann .*"GET \/private\/ HTTP\/1.1" 200 6 /);
}, [needs.unix()]);

test("handshakes meet the guards of their vhost, mount and protocol", async ({ context }) => {
  const protocols = [{
    "lws-mirror-protocol": { "basic-auth": "logins" },
    "dumb-increment-protocol": {},
  }];
  const strict = { "strict-host-check": "1", "disable-no-protocol-ws-upgrades": "1" };
  const mounts = [
    { "mountpoint": "/none", "origin": "file://a", "no-ws-upgrades": "1" },
    { "mountpoint": "/private", "origin": "file://b", "basic-auth": "logins" },
  ];
  await using server = await serveConfig(context, {
    vhosts: [{ "ws-protocols": protocols, mounts }, { name: "localhost", ...strict }],
    files: { ...PAGES, logins: "ann:secret\n" },
  });
  const [open, picky] = server.listeners.map(({ port }) => port);
  const [mirror, counter] = [offer("lws-mirror-protocol"), offer("x, dumb-increment-protocol")];
  const cases = [
    [open, "/", counter, 101],
    [open, "/", mirror, 401],
    [open, "/", {}, 401],
    [open, "/", LOGIN, 101],
    [open, "/", { ...mirror, ...LOGIN }, 101],
    [open, "/", offer("lws-status"), 400],
    [open, "/none", counter, 101],
    [open, "/private", counter, 401],
    [picky, "/", counter, 101],
    [picky, "/", {}, 400],
    [picky, "/", { ...counter, host: "other.test" }, 403],
  ];
  for (const [port, path, fields, status] of cases) {
    const answer = await shake(context, port, path, fields);
    assert.equal(Number(answer.split(" ")[1]), status, `${path} ${JSON.stringify(fields)}`);
  }
});

test("an address gets only so many connections, silent ones included", async ({ context }) => {
  await using server = await serveConfig(context, {
    global: { "ip-limit-wsi": 2, "timeout-secs": 60 },
    vhosts: [TLS, { mounts: root("a") }],
    files: { ...PAGES, ...KEYS },
  });
  const [secure, plain] = server.listeners;
  await using first = await connectRaw({ context, port: secure.port });
  await using _second = await connectRaw({ context, port: secure.port });
  await until(() => secure.connections === 2);
  assert.equal(await get(plain.port, "/"), "");
  await first[Symbol.asyncDispose]();
  await until(() => secure.connections === 1);
  assert.match(await get(plain.port, "/"), /page a$/);
});

test("an address gets only so many requests at once", async ({ context }) => {
  const arrived = Promise.withResolvers(), reply = Promise.withResolvers();
  await using upstream = await serve({
    context,
    port: 0,
    fetch: () => (arrived.resolve(), reply.promise),
  });
  const slow = { mountpoint: "/slow", origin: `http://127.0.0.1:${upstream.port}` };
  await using server = await serveConfig(context, {
    global: { "ip-limit-ah": 1 },
    vhosts: [{ mounts: [...root("a"), slow] }],
    files: PAGES,
  });
  const pending = get(server.port, "/slow/");
  await arrived.promise;
  assert.match(await get(server.port, "/"), /^HTTP\/1.1 429/);
  reply.resolve(new Response("late"));
  assert.match(await pending, /late$/);
  assert.match(await get(server.port, "/"), /page a$/);
});

testOn(["portable"], "timeouts end a stalled head and an idle connection", async ({ context }) => {
  await using server = await serveConfig(context, {
    global: { "timeout-secs": 1 },
    vhosts: [{ keepalive_timeout: 1 }, { keepalive_timeout: 0 }],
  });
  const kept = { connection: "keep-alive" };
  const [stalled, idle, once] = await Promise.all([
    talk(server.port, "GET / HTTP/1.1\r\n"),
    get(server.port, "/", kept),
    get(server.listeners[1].port, "/", kept),
  ]);
  assert.doesNotMatch(stalled, / 404 /);
  assert.doesNotMatch(idle, /connection: close/);
  assert.match(once, /connection: close/);
});

test("a Unix socket is served, with its owner and mode", async ({ context }) => {
  const group = new TextDecoder().decode(
    new Deno.Command("id", { args: ["-gn"] }).outputSync().stdout,
  );
  const owner = `${userInfo().username}:${group.trim()}`;
  await using server = await serveConfig(context, {
    vhosts: [{
      "unix-socket": "1",
      "interface": "s",
      "unix-socket-perms": owner,
      "mounts": root("a"),
    }],
    files: PAGES,
  });
  const path = join(server.folder, "s");
  assert.match(await ask({ context, path }, head("/")), /page a$/);
  assert.equal(statSync(path).mode & 0o777, 0o600);
}, [needs.linux()]);

testOn(
  ["linux"],
  "what cannot be honoured is refused, with its file and line",
  async ({ context }) => {
    const guarded = {
      ...TLS,
      "host-ssl-ca": "ca.pem",
      "client-cert-required": "1",
      "allow-non-tls": "1",
    };
    const demo = { "ws-protocols": [{ "protocol-post-demo": { "basic-auth": "logins" } }] };
    const cases = [
      [/no user "no-such-user"/, [{}], { username: "no-such-user" }],
      [/no group "no-such-group"/, [{}], { groupname: "no-such-group" }],
      [/^conf:\d+: The "interface" "nope0" does not exist/, [{ interface: "nope0" }]],
      [/is every address too/, [{ port: 81, interface: "::" }, {
        port: 81,
        interface: undefined,
        ipv6only: "1",
      }]],
      [/^conf:\d+: .*key/, [{ ...TLS, "host-ssl-key": "other.pem" }]],
      [/^conf:\d+: .*cipher/i, [{ ...TLS, ciphers: "NOTHING" }]],
      [/mounted twice/, [{ mounts: [...root("a"), ...root("b")] }]],
      [/^conf:\d+: .*user:password/, [{ mounts: [{ ...root("a")[0], "basic-auth": "ca.pem" }] }]],
      [/raw clients past/, [{ ...guarded, "ws-protocols": [{ "raw-proxy": { raw: "1" } }] }]],
      [/guards WebSocket alone/, [{
        ...demo,
        mounts: [{ mountpoint: "/", origin: "callback://protocol-post-demo" }],
      }]],
    ];
    const files = { ...KEYS, "other.pem": authority.issue().key, "logins": "ann:secret" };
    for (const [message, vhosts, global] of cases) {
      using folder = configFolder({ global, vhosts, files });
      await assert.rejects(checkServer(readConfig(folder.path), { context }), {
        code: "invalid_config",
        message,
      });
    }
  },
);

testOn(
  ["portable"],
  "a check warns of what has no effect, and makes no file",
  async ({ context }) => {
    using folder = configFolder({
      global: { "count-threads": 1000 },
      vhosts: [
        { "port": 81, "access-log": "logs/access", "mounts": root("gone") },
        { name: "no host", port: 81, keepalive_timeout: 9 },
        { ...TLS, "ignore-missing-cert": "1" },
      ],
    });
    const warnings = await checkServer(readConfig(folder.path), { context });
    assert.match(
      warnings.map((it) => it.message).join("\n"),
      /count-threads.*\n.*gone does not exist.*\n.*no certificate yet.*\n.*never reached.*\n.*keepalive/,
    );
    assert(!existsSync(join(folder.path, "logs")));
  },
);

Deno.test("vhosts on one address and port have one endpoint", () => {
  const everywhere = { port: 82, interface: undefined };
  using folder = configFolder({
    vhosts: [{ port: 81 }, { name: "b", port: 81 }, { port: -1 }, { ...everywhere, noipv6: "1" }, {
      ...everywhere,
      ipv6only: "1",
    }],
  });
  assert.deepEqual(endpointsOf(readConfig(folder.path).config), [
    { key: "127.0.0.1:81", host: "127.0.0.1", port: 81 },
    { key: "0.0.0.0:82", host: "0.0.0.0", port: 82 },
    { key: "[::]:82 v6", host: "::", port: 82, ipv6Only: true },
  ]);
});
