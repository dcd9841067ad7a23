import assert from "node:assert/strict";
import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect, serve } from "@netrole/h1";
import { createContext } from "@netrole/net";
import { readConfig, startServer } from "@netrole/server";
import { connect as connectWs } from "@netrole/ws";
import { Authority } from "../support/certificates.ts";
import { until } from "../support/drivers.ts";
import { configFolder, talk } from "../support/lwsws.ts";
import { addInterface, ip, testInNamespace } from "../support/namespace.ts";
import { needs, sharedFile, testWith } from "../support/needs.ts";
import { appArgs, Child, listening, run, scratch } from "../support/processes.ts";

const SITE = "/usr/share/libwebsockets-test-server";
const CURL = needs.program("curl");
const curl = async (...args) => (await run("curl", ["-si", "--noproxy", "*", ...args])).stdout;
const app = (...args) => run(Deno.execPath(), appArgs("server", args));

async function startApp(...args) {
  const child = new Child(Deno.execPath(), appArgs("server", args));
  try {
    const [, url] = await child.waitFor(/Listening on (\S+)\n/);
    return Object.assign(child, { url });
  } catch (error) {
    await child[Symbol.asyncDispose]();
    throw error;
  }
}

async function text(url) {
  await using session = await connect(url);
  return await (await session.fetch(url)).text();
}

testInNamespace(import.meta.url, "lwsws's sample serves, saved with a BOM and CRLF", async () => {
  using folder = scratch();
  cpSync(sharedFile("lwsws"), folder.path, { recursive: true });
  // The namespace has no user 48, and the machine's logs are not the test's.
  for (const name of ["conf", "conf.d/localhost"]) {
    const path = join(folder.path, name);
    const edited = readFileSync(path, "utf8").replace(/"[ug]id": "48",/g, "")
      .replace("/var/log/lwsws", "log#s").replace('"7681"', "7681");
    Deno.removeSync(path);
    writeFileSync(path, `\ufeff${edited.replaceAll("\n", "\r\n")}`);
  }
  await using context = createContext();
  await using _server = await startServer(readConfig(folder.path), { context });
  const base = "http://127.0.0.1:7681";
  const page = await curl(`${base}/`);
  assert.match(
    page,
    /^HTTP\/1.1 200.*cache-control: private, max-age=60, must-revalidate.*server: lwsws/s,
  );
  assert(page.endsWith(readFileSync(`${SITE}/test.html`, "utf8")));
  assert.match(await curl("--http2-prior-knowledge", `${base}/test.js`), /^HTTP\/2 200/);
  assert.match(await curl(`${base}/libwebsockets-test-server.key.pem`), /^HTTP\/1.1 404/);
  assert.match(await curl(`${base}/server-status/`), /Open connections/);
  assert.match(await curl("-F", "text=hello", `${base}/formtest`), /200 OK.*hello/s);
  await using client = new Child("libwebsockets-test-client", [
    "127.0.0.1",
    "--port=7681",
    "-d",
    "15",
  ]);
  await client.waitFor(/rx 1 '3/);
  const log = join(folder.path, "log#s/test-access-log");
  await until(() => readFileSync(log, "utf8").includes('" 101 '));
}, [
  needs.shared("lwsws"),
  CURL,
  needs.program("libwebsockets-test-client"),
  !existsSync(SITE) && "libwebsockets' test site is not installed",
]);

testInNamespace(
  import.meta.url,
  "a vhost is served on its interface alone, once that has an address",
  async () => {
    addInterface("early", "192.0.2.1/24");
    addInterface("late");
    const mounts = [{ mountpoint: "/", origin: "file://." }];
    using folder = configFolder({
      vhosts: [{ interface: "early", port: 80, mounts }, { interface: "late", port: 80, mounts }],
      files: { "index.html": "here" },
    });
    await using context = createContext();
    await using _server = await startServer(readConfig(folder.path), { context });
    assert.match(await curl("http://192.0.2.1/"), /here$/);
    assert.equal(await talk(80, "GET / HTTP/1.0\r\n\r\n"), "");
    ip("address add 198.51.100.1/24 dev late");
    await until(async () => (await curl("http://198.51.100.1/")).endsWith("here"));
  },
  [CURL],
);

testInNamespace(
  import.meta.url,
  "a vhost gets its certificate from pebble while it serves",
  async () => {
    using files = scratch();
    const { ca, cert, key } = new Authority().issueFiles(files.path);
    const pebble = {
      listenAddress: "127.0.0.1:14000",
      managementListenAddress: "127.0.0.1:15000",
      certificate: cert,
      privateKey: key,
      httpPort: 80,
      tlsPort: 443,
    };
    writeFileSync(join(files.path, "pebble.json"), JSON.stringify({ pebble }));
    await using _names = new Child("pebble-challtestsrv", [
      ...["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6=", "-defaultIPv4=127.0.0.1"],
      ...["-dns01=127.0.0.1:8053", "-management=127.0.0.1:8055"],
    ]);
    const args = ["-config", join(files.path, "pebble.json"), "-dnsserver", "127.0.0.1:8053"];
    const env = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0" };
    await using _pebble = new Child("pebble", args, { clearEnv: true, env });
    await Promise.all([14000, 15000, 8053].map(listening));
    const root = join(files.path, "root.pem");
    await curl("--no-include", "--cacert", ca, "-o", root, "https://127.0.0.1:15000/roots/0");

    await using context = createContext();
    const redirector = {
      name: "shop.test",
      port: 80,
      sts: "1",
      "access-log": "log",
      mounts: [{ mountpoint: "/", origin: ">https://shop.test" }],
    };
    // With no vhost on port 80, the server opens that port for the challenge.
    for (const [others, threads] of [[[redirector], 1], [[], 1], [[redirector], 2], [[], 2]]) {
      const acme = {
        "common-name": "shop.test",
        "directory-url": "https://127.0.0.1:14000/dir",
        "auth-path": "acme/account.pem",
        "cert-path": "acme/cert.pem",
        "key-path": "acme/key.pem",
      };
      const shop = {
        "name": "shop.test",
        "port": 443,
        "host-ssl-cert": "acme/cert.pem",
        "host-ssl-key": "acme/key.pem",
        "ignore-missing-cert": "1",
        "client-ssl-ca": ca,
        "mounts": [{ mountpoint: "/", origin: "file://." }],
        "ws-protocols": [{ "lws-acme-client": acme }],
      };
      const first = { name: "first.test", port: 443, "host-ssl-cert": cert, "host-ssl-key": key };
      using folder = configFolder({
        global: { "count-threads": threads },
        vhosts: others.length ? [first, shop, ...others] : [shop],
        files: { "index.html": "shop" },
      });
      await using _server = await startServer(readConfig(folder.path), { context });
      const visit = () =>
        curl("--cacert", root, "--resolve", "shop.test:443:127.0.0.1", "https://shop.test/");
      // Whichever thread answers has the certificate.
      for (let i = 0; i < 3 * threads; i++) {
        await until(async () => /^HTTP\/2 200.*shop$/s.test(await visit()));
      }
      if (others.length === 0) continue;
      assert.match(readFileSync(join(folder.path, "log"), "utf8"), /acme-challenge.*" 200 /);
    }
  },
  [CURL, ...["pebble", "pebble-challtestsrv"].map(needs.program)],
);

testWith(
  [needs.linux(), needs.root()],
  "the app serves as the configured user, with what root opened",
  async () => {
    const fetch = () => new Response('<a href="/x">', { headers: { "content-type": "text/html" } });
    await using upstream = await serve({ port: 0, fetch });
    const mounts = [{ mountpoint: "/", origin: "cgi://id.sh" }, {
      mountpoint: "/app",
      origin: `http://127.0.0.1:${upstream.port}`,
    }];
    using folder = configFolder({
      global: { uid: "48", gid: "49" },
      vhosts: [{ mounts, "access-log": "access" }],
      files: { "id.sh": '#!/bin/sh\nprintf "Content-Type: text/plain\\n\\n$(id -u) $(id -G)"\n' },
    });
    Deno.chmodSync(folder.path, 0o755);
    await using server = await startApp("--config", folder.path);
    assert.equal(await text(server.url), "48 49");
    assert.equal(await text(`${server.url}/app/`), '<a href="/app/x">');
    await until(() => readFileSync(join(folder.path, "access"), "utf8").includes(" 200 "));
  },
);

testWith(
  [needs.unix()],
  "the app serves the test site, or a folder, and drains on SIGTERM",
  async () => {
    using folder = scratch();
    writeFileSync(join(folder.path, "notes.md"), "# Notes");
    await using site = await startApp("--port", "0");
    await using plain = await startApp(folder.path, "--port", "0");
    assert.equal(await text(`${plain.url}/notes.md`), "# Notes");
    assert.match(await text(site.url), /<canvas/);
    assert.match(await text(`${site.url}/server-status`), /Open connections/);
    assert.match(await text(`${site.url}/metrics`), /netrole_connections_open/);
    await using socket = await connectWs(site.url.replace("http", "ws"));
    const messages = socket[Symbol.asyncIterator]();
    assert.equal((await messages.next()).value, "0");
    for (const server of [site, plain]) server.kill("SIGTERM");
    while (!(await messages.next()).done);
    for (const server of [site, plain]) assert.equal((await server.exited).code, 0);
  },
);

Deno.test("the app checks and prints a configuration, and fails in one line", async () => {
  using good = configFolder({ vhosts: [{ "acess-log": "x", "name": "_lws_ddir_" }] });
  using bad = configFolder({ vhosts: [{ interface: "nope0" }] });
  const checked = await app("--config", good.path, "--check");
  assert.equal(checked.code, 0);
  assert.match(checked.stderr, /^conf:\d+: "acess-log" is ignored/);
  const printed = await app("--config", good.path, "--data-dir", bad.path, "--print-config");
  assert.equal(JSON.parse(printed.stdout).vhosts[0].name, bad.path);
  const refused = await app("--config", bad.path, "--check");
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /^server: conf:\d+: The "interface" "nope0" does not exist.*\n$/);
  assert.equal((await app("--check")).code, 2);
});
