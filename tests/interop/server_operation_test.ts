import assert from "node:assert/strict";
import { chmodSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { configFolder, serveConfig, talk } from "../support/lwsws.ts";
import { addInterface, ip, testInNamespace } from "../support/namespace.ts";
import { needs, testWith, which } from "../support/needs.ts";
import { appArgs, Child } from "../support/processes.ts";
import { identity } from "../support/tls.ts";

const site = (name, rest) => ({
  name,
  mounts: [{ mountpoint: "/", origin: `file://${name}` }],
  ...rest,
});
const PAGES = { "public/index.html": "public", "staff/index.html": "staff" };
const visit = (port, path) => talk(port, `GET ${path} HTTP/1.0\r\n\r\n`);

function page(host, name) {
  return new Promise((resolve) => {
    get({ host, port: 8080, headers: { host: name }, agent: false }, async (response) => {
      resolve((await response.toArray()).join(""));
    }).on("error", ({ code }) => resolve(code));
  });
}

async function run(program, ...args) {
  const { stdout, stderr } = await new Deno.Command(which(program) ?? program, {
    args,
    stdin: "null",
  })
    .output();
  return new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);
}

testInNamespace(
  import.meta.url,
  "a vhost with an interface shares a port with one that has none",
  async () => {
    const vhosts = [
      site("public", { port: 8080, interface: undefined }),
      site("staff", { port: 8080 }),
    ];
    for (const [threads, permissions] of [[1, ["-A"]], [2, ["-A"]], [1, ["-A", "--deny-ffi"]]]) {
      using folder = configFolder({ global: { "count-threads": threads }, vhosts, files: PAGES });
      await using server = new Child(
        Deno.execPath(),
        appArgs("server", ["--config", folder.path], permissions),
      );
      await server.waitFor(/Listening on http:..127/);
      assert.equal(await page("127.0.0.1", "staff"), "staff");
      assert.equal(await page("127.0.0.1", "public"), "public");
      assert.equal(await page("127.0.0.2", "staff"), "public");
      server.kill("SIGTERM");
      await until(async () => await page("127.0.0.1", "staff") === "ECONNREFUSED");
    }
  },
);

testInNamespace(
  import.meta.url,
  "a reload widens and narrows the interface of a port",
  async () => {
    using folder = configFolder({ vhosts: [site("public", { port: 8080 })], files: PAGES });
    const args = appArgs("server", ["--config", folder.path]);
    await using server = new Child(Deno.execPath(), args);
    await server.waitFor(/Listening/);
    for (const [name, answer] of [[undefined, "public"], ["127.0.0.1", "ECONNREFUSED"]]) {
      const vhosts = [site("public", { port: 8080, interface: name })];
      writeFileSync(join(folder.path, "conf"), JSON.stringify({ vhosts }));
      const from = server.stderr.length;
      server.kill("SIGHUP");
      assert.match(
        (await until(() => server.stderr.slice(from).match(/.*eloaded.*/)))[0],
        /^Reloaded/,
      );
      assert.deepEqual([await page("127.0.0.1", "x"), await page("127.0.0.2", "x")], [
        "public",
        answer,
      ]);
      assert.match(await run(Deno.execPath(), ...args), /Cannot listen/);
    }
  },
);

testInNamespace(
  import.meta.url,
  "an interface that gets its address late is served, and can then be reloaded",
  async () => {
    for (const threads of [1, 2]) {
      const [name, address] = [`late${threads}`, `192.0.2.${threads}`];
      addInterface(name);
      using folder = configFolder({
        global: { "count-threads": threads },
        vhosts: [site("public", { port: 8080, interface: name })],
        files: PAGES,
      });
      await using server = new Child(Deno.execPath(), appArgs("server", ["--config", folder.path]));
      await until(() => server.stderr.includes("has no address"));
      ip(`address add ${address}/32 dev ${name}`);
      await until(async () => await page(address, "x") === "public");
      server.kill("SIGHUP");
      assert.match((await until(() => server.stderr.match(/.*eloaded.*/)))[0], /^Reloaded/);
      assert.equal(await page(address, "x"), "public");
    }
  },
);

testWith(
  [needs.linux(), needs.root()],
  "a password file that only root can read stops the start",
  async () => {
    for (const threads of [1, 2]) {
      using folder = configFolder({
        global: { "uid": 48, "gid": 48, "count-threads": threads },
        vhosts: [{ mounts: [{ "mountpoint": "/", "origin": "file://.", "basic-auth": "logins" }] }],
        files: { logins: "ann:secret" },
      });
      chmodSync(folder.path, 0o755);
      chmodSync(join(folder.path, "logins"), 0o600);
      await using server = new Child(Deno.execPath(), appArgs("server", ["--config", folder.path]));
      await until(() => /conf:\d+: The serving user cannot read/.test(server.stderr));
      assert.equal((await server.exited).code, 1);
    }
  },
);

testWith(
  [needs.linux()],
  "a script and its children end with a server that is killed",
  async () => {
    using folder = configFolder({
      vhosts: [{
        mounts: [{
          "mountpoint": "/",
          "origin": "cgi://run.sh",
          "cgi-timeout": 60,
          "cgi-chdir": ".",
        }],
      }],
      files: {
        "run.sh":
          '#!/bin/sh\n[ "$PATH_INFO" = /quick ] && exit\nsleep 60 &\necho $$ $! >draft\nmv draft pids\nwait\n',
      },
    });
    await using server = new Child(Deno.execPath(), appArgs("server", ["--config", folder.path]));
    const port = Number((await server.waitFor(/Listening on .*:(\d+)/))[1]);
    const pending = visit(port, "/");
    const file = join(folder.path, "pids");
    await until(() => existsSync(file));
    await visit(port, "/quick");
    const runs = (pid) => {
      try {
        return /^State:\s+[^ZX\s]/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
      } catch {
        return false;
      }
    };
    const pids = readFileSync(file, "utf8").trim().split(" ");
    assert(pids.every(runs));
    server.kill("SIGKILL");
    await pending;
    await until(() => !pids.some(runs));
  },
);

testOn(
  REAL_DRIVERS,
  "logrotate, with the file that is shipped, rotates a log in use",
  async ({ context }) => {
    await using server = await serveConfig(context, { vhosts: [{ "access-log": "access-log" }] });
    const [log, rules, state] = ["access-log", "rules", "state"].map((it) =>
      join(server.folder, it)
    );
    const shipped = readFileSync(
      new URL("../../apps/server/netrole.logrotate", import.meta.url),
      "utf8",
    );
    writeFileSync(rules, shipped.replace(/^\/var\/log\/netrole/m, server.folder));
    chmodSync(rules, 0o644);
    for (const path of ["/one", "/two"]) {
      await visit(server.port, path);
      assert.equal(await run("logrotate", "--force", "--state", state, rules), "");
    }
    await visit(server.port, "/three");
    assert.match(readFileSync(log, "utf8"), /^127\.0\.0\.1 .*\/three.*\n$/);
    assert.match(readFileSync(`${log}.1`, "utf8"), /^127\.0\.0\.1 .*\/two.*\n$/);
    assert(existsSync(`${log}.2.gz`));
  },
  [needs.program("logrotate")],
);

testOn(
  ["linux"],
  "OpenSSL meets the ecdh-curve, and gets no ticket with NO_TICKET",
  async ({ context }) => {
    const tls = { "host-ssl-cert": "cert.pem", "host-ssl-key": "key.pem" };
    await using server = await serveConfig(context, {
      vhosts: [{ ...tls, "ecdh-curve": "secp521r1", "ssl-option-set": "16384" }, tls],
      files: { "cert.pem": identity.cert, "key.pem": identity.key },
    });
    const [strict, usual] = server.listeners.map(({ port }) => (version) =>
      run(
        "openssl",
        "s_client",
        "-connect",
        `127.0.0.1:${port}`,
        "-groups",
        "P-256:P-384:P-521",
        version,
      )
    );
    assert.match(await strict("-tls1_3"), /Temp Key: ECDH, secp521r1/);
    assert.doesNotMatch(await usual("-tls1_3"), /secp521r1/);
    assert.match(await strict("-tls1_2"), /Cipher is ECDHE(?![^]*TLS session ticket)/);
    assert.match(await usual("-tls1_2"), /TLS session ticket/);
  },
  [needs.program("openssl")],
);
