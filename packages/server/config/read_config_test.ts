import assert from "node:assert/strict";
import { join, resolve } from "node:path";
import { needs, sharedFile, testWith } from "../../../tests/support/needs.ts";
import { scratch } from "../../../tests/support/processes.ts";
import { readConfig } from "../mod.ts";

function read(files) {
  using folder = scratch();
  Deno.mkdirSync(join(folder.path, "conf.d"));
  for (const [name, text] of Object.entries({ conf: "", pem: "", ...files })) {
    Deno.writeTextFileSync(join(folder.path, name), text);
  }
  return readConfig(folder.path, { dataDirectory: "/data$&" });
}

const site = (keys) => ({ "conf.d/shop": `{"vhosts": [{"port": "80",\n${keys}}]}` });
const vhost = (keys) => read(site(keys)).config.vhosts[0];
const mount = (keys) => `"mounts": [{"mountpoint": "/", ${keys}}]`;
const TLS = '"host-ssl-cert": "pem", "host-ssl-key": "pem"';

testWith([needs.shared("lwsws")], "lwsws's example loads, with two warnings", () => {
  const { config, warnings } = readConfig(sharedFile("lwsws"));
  assert.deepEqual(warnings.map((it) => [it.file, it.line, it.key]), [["conf", 9, "interface"], [
    "conf.d/localhost",
    36,
    "lws-meta",
  ]]);
  assert.deepEqual([config.user, config.pingInterval, config.timeout], [48, 200_000, 5000]);
  const [{ mounts, protocols, listen }] = config.vhosts;
  assert.deepEqual(listen, { kind: "tcp", port: 7681, interface: undefined, family: "any" });
  assert.deepEqual(mounts.map((it) => it.origin.kind), ["file", "file", "cgi", "callback"]);
  assert.equal(mounts[0].origin.cacheControl, "private, max-age=60, must-revalidate");
  assert.equal(protocols.at(-1).options["update-ms"], "5000");
});

Deno.test("a mark, CRLF and bare numbers give the same as the clean file", () => {
  const clean = vhost('"name": "a#b", "sts": "on"');
  const conf = '\ufeff# é\r\n{"vhosts": [{"port": 80, # x\r\n"name": "a#b", "sts": true,}]}\r\n';
  assert.deepEqual(read({ conf }).config.vhosts[0], clean);
  assert.deepEqual([clean.name, clean.sts, clean.keepAliveTimeout], ["a#b", true, 60_000]);
});

Deno.test("globals gather from every file, and backups are skipped", () => {
  const { config, warnings } = read({
    ...site(""),
    conf:
      '{"global": {"uid": 1, "username": "www", "plugin-dir": "a", "timeout-secs": "9", "reject-service-keywords": [{"bot": "404 Not Found"}]}}',
    "conf.d/more": '{"global": {"plugin-dir": "_lws_ddir_/b", "timeout-secs": 7}}',
    "conf.d/shop~": "{",
  });
  assert.deepEqual(config.pluginDirectories, [join(config.directory, "a"), resolve("/data$&/b")]);
  assert.deepEqual([config.user, config.timeout], ["www", 7000]);
  assert.deepEqual(config.rejections, [{ keyword: "bot", status: 404, text: "Not Found" }]);
  assert.deepEqual(warnings.map((it) => it.file), ["conf.d/shop~"]);
});

Deno.test("repeated keys add up where lwsws adds them", () => {
  const { tls, headers, protocols } = vhost(
    `${TLS}, "ssl-option-set": "268435456", "ssl-option-set": "134217728",
    "headers": [{"A": "1"}, {"A": "2"}], "ws-protocols": [{"p": {"f": "x", "f": "y", "n": {"m": 1}}}]`,
  );
  assert.equal(tls.minVersion, "TLSv1.3");
  assert.deepEqual(headers, [["A", "1"], ["A", "2"]]);
  assert.deepEqual(protocols[0].options, { f: ["x", "y"], n: { m: "1" } });
});

Deno.test("each kind of origin and listener is told apart", () => {
  const origin = (text) => vhost(mount(`"origin": "${text}"`)).mounts[0].origin;
  assert.deepEqual(origin("^https://a.test"), origin(">https://a.test"));
  assert.deepEqual(origin("http://+@app:/v1"), {
    kind: "proxy",
    url: "http://localhost/v1",
    socketPath: "@app",
  });
  assert.equal(origin("file://www").cacheControl, "no-store");
  assert.equal(
    vhost('"unix-socket": "1", "interface": "s", "unix-socket-perms": "a:b"').listen.group,
    "b",
  );
  assert.equal(vhost('"ipv6only": "off"').listen.family, "ipv4");
  assert.deepEqual(vhost('"onlyraw": "1", "ws-protocols": [{"p": {"raw": "1"}}]').raw, {
    when: "always",
    protocol: "p",
  });
  for (const key of ["keeplive-timeout", "keepalive_timeout"]) {
    assert.equal(vhost(`"${key}": "3"`).keepAliveTimeout, 3000);
  }
});

Deno.test("an unknown key is a warning with the nearest valid one", () => {
  const [{ message }] = read(site('"acess-log": "x"')).warnings;
  assert.match(message, /^conf.d\/shop:2: "acess-log" is ignored.*Did you mean "access-log"/);
});

Deno.test("what cannot be honoured safely stops the start, by file and line", () => {
  const cases = [
    ['"interfce": "lo"', /:2: "interfce".*"interface"/],
    ['"basic-auth": "pem"', /:2: "basic-auth" is not a key of a vhost/],
    ['"host-ssl-cert": "pem", "host-ssl-kye": "pem"', /:2: "host-ssl-kye".*"host-ssl-key"/],
    ['"host-ssl-cert": "no", "host-ssl-key": "pem"', /:2: "host-ssl-cert".*ENOENT/],
    [`${TLS}, "client-cert-required": "1"`, /:2: .*"host-ssl-ca"/],
    [`${TLS}, "ssl-option-clear": "268435456"`, /:2: .*0x10000000/],
    ['"sts": "enabled"', /:2: "sts" must be/],
    ['"port": "80a"', /:2: "port" must be a whole number/],
    ['"headers": [{"A": "1\\r\\nB: 2"}]', /:2: "A" must be one line/],
    ['"ws-protocols": [{"p": {"basic_auth": "pem"}}]', /:2: "basic_auth"/],
    [mount('"origin": "file://a", "auth-mask": "1"'), /:2: "auth-mask"/],
    [mount('"orign": "file://a"'), /:2: "orign".*"origin"/],
    [mount('"origin": "/var/www"'), /:2: "origin" must be file:/],
    [`"name": "a"}, {"port": 80, ${TLS}`, /:2: .*shares a socket/],
    ['"name" "a"', /:2: Expected ":"/],
  ];
  for (const [keys, message] of cases) {
    assert.throws(() => vhost(keys), { code: "invalid_config", message });
  }
  assert.throws(
    () => read({ ...site(""), conf: '{"global": {"usrname": "www"}}' }),
    /conf:1: .*"username"/,
  );
  assert.throws(() => read({}), /must have a vhost/);
});
