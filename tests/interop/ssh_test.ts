import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { authorizedKeys, loadHostKey, ssh, systemShell } from "@netrole/ssh";
import { CIPHERS, KEY_EXCHANGES, MACS } from "../../packages/ssh/algorithms.ts";
import { parseKey } from "../../packages/ssh/library.ts";
import { Authority } from "../support/certificates.ts";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, run, scratch, script } from "../support/processes.ts";
import { HOST, keygen, OPENSSH, sshArgs, sshOnTerminal, startServer } from "../support/ssh.ts";

const SHELL = { shell: "/bin/sh", cwd: "/" };

/** A server with a shell and one key. `ssh(command, ...options)` runs OpenSSH's client on it. */
async function setUp(context, options = {}, prefix = "") {
  const folder = scratch();
  const identity = await keygen(folder.path, "ed25519");
  const authorize = authorizedKeys({ text: prefix + readFileSync(`${identity}.pub`, "utf8") });
  const server = await startServer(context, { authorize, ...systemShell(SHELL), ...options });
  const args = (...options) => sshArgs(server.port, identity, ...options);
  const ssh = (command, ...options) => run("ssh", [...args(...options), command]);
  return { ...folder, server, identity, args, ssh };
}

function test(drivers, name, fn, missing = []) {
  testOn(drivers, name, fn, [...OPENSSH, ...missing]);
}

test(
  REAL_DRIVERS,
  "a command's streams stay apart, and its status arrives",
  async ({ context }) => {
    using site = await setUp(context);
    assert.deepEqual(await site.ssh("echo out; echo err >&2; exit 42"), {
      code: 42,
      stdout: "out\n",
      stderr: "err\n",
    });
    const killed = await site.ssh("kill -TERM $$", "LogLevel=DEBUG");
    assert.match(killed.stderr, /rtype exit-signal/);
    assert.equal(killed.code, 255);
  },
);

test(
  ["linux"],
  "each type of key logs in and serves, and a wrong one is refused",
  async ({ context }) => {
    using folder = scratch();
    const kinds = [["ed25519"], ["ecdsa", "256"], ["ecdsa", "384"], ["ecdsa", "521"], [
      "rsa",
      "2048",
    ]];
    const keys = await Promise.all(kinds.map((kind) => keygen(folder.path, ...kind)));
    const text = keys.map((key) => readFileSync(`${key}.pub`, "utf8")).join("");
    const authorize = authorizedKeys({ text });
    const { port } = await startServer(context, { hostKey: keys, authorize, exec: () => 7 });
    for (const key of keys) {
      const loaded = await loadHostKey(key);
      writeFileSync(`${key}.known`, `[127.0.0.1]:${port} ${loaded.line}\n`);
      assert.ok((await run("ssh-keygen", ["-lf", key])).stdout.includes(loaded.fingerprint));
      for (
        const name of loaded.type === "ssh-rsa" ? ["rsa-sha2-256", "rsa-sha2-512"] : [loaded.type]
      ) {
        const options = [`HostKeyAlgorithms=${name}`, `PubkeyAcceptedAlgorithms=${name}`];
        options.push("StrictHostKeyChecking=yes", `UserKnownHostsFile=${key}.known`);
        const { code, stderr } = await run("ssh", [...sshArgs(port, key, ...options), "x"]);
        assert.deepEqual([name, code, stderr], [name, 7, ""]);
      }
    }
    using other = scratch();
    const stranger = sshArgs(port, await keygen(other.path, "ed25519"));
    for (const args of [stranger, sshArgs(port, keys[4], "PubkeyAcceptedAlgorithms=ssh-rsa")]) {
      const { code, stderr } = await run("ssh", [...args, "x"]);
      assert.equal(code, 255);
      assert.match(stderr, /Permission denied \(publickey\)/);
    }
  },
);

test(
  ["linux"],
  "every algorithm that is offered carries data through a rekey",
  async ({ context }) => {
    using site = await setUp(context);
    const input = randomBytes(150_000).toString("hex");
    for (
      const options of [
        ...CIPHERS.map((name) => [`Ciphers=${name}`]),
        ...KEY_EXCHANGES.map((name) => [`KexAlgorithms=${name}`]),
        ...MACS.map((name) => ["Ciphers=aes128-ctr", `MACs=${name}`]),
      ]
    ) {
      const args = [...site.args(...options, "RekeyLimit=100K"), "cat"];
      const { code, stdout, stderr } = await run("ssh", args, { input });
      assert.deepEqual([options, code, stderr, stdout === input], [options, 0, "", true]);
    }
  },
);

test(
  REAL_DRIVERS,
  "100 MB go through cat unchanged, while the server rekeys",
  async ({ context }) => {
    using site = await setUp(context, { rekeyBytes: 30e6 });
    const block = randomBytes(1e6);
    const sent = createHash("sha256"), received = createHash("sha256");
    const args = [...site.args("Ciphers=aes128-gcm@openssh.com", "LogLevel=DEBUG"), "cat"];
    const child = new Deno.Command("ssh", {
      args,
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    })
      .spawn();
    const blocks = ReadableStream.from(Array.from({ length: 100 }, (_, index) => index))
      .pipeThrough(
        new TransformStream({
          transform(index, controller) {
            const bytes = new Uint8Array(block).fill(index, 0, 8);
            sent.update(bytes);
            controller.enqueue(bytes);
          },
        }),
      );
    const [log] = await Promise.all([
      new Response(child.stderr).text(),
      blocks.pipeTo(child.stdin),
      child.stdout.pipeTo(new WritableStream({ write: (bytes) => void received.update(bytes) })),
    ]);
    assert.equal((await child.status).code, 0);
    assert.equal(received.digest("hex"), sent.digest("hex"));
    assert.ok(log.match(/SSH2_MSG_NEWKEYS received/g).length >= 4);
  },
);

test(
  ["linux"],
  "a shell on a pty has the client's size and modes, job control and Ctrl-C",
  async ({ context }) => {
    using site = await setUp(context);
    const before = `tty >${site.path}/tty; stty rows 31 cols 97 erase ^H iutf8;`;
    await using client = sshOnTerminal(site.args(), before);
    await client.waitFor(/[$#] $/);
    await client.write("tty; stty -a\r");
    await client.waitFor(/\/dev\/pts\/\d+[^]*rows 31; columns 97[^]*erase = \^H[^]* iutf8/);
    const tty = readFileSync(`${site.path}/tty`, "utf8").trim();
    await client.write(
      `sh -c 'trap "stty size" WINCH; echo wait$((1+1)); while :; do sleep 0.05; done'\r`,
    );
    await client.waitFor(/wait2/);
    await run("stty", ["-F", tty, "rows", "50", "cols", "120"]);
    await client.waitFor(/50 120/);
    await client.write("\x03");
    await client.waitFor(/\^C[^]*[$#] $/);
    await client.write("echo status $?; exit 3\r");
    assert.equal((await client.exited).code, 3);
    assert.match(client.stdout, /status 130/);
  },
  [needs.program("script")],
);

test(
  ["linux"],
  "a pty's last output arrives though a job holds it, and no descriptor is left",
  async ({ context }) => {
    using site = await setUp(context);
    const terminals = () =>
      readdirSync("/proc/self/fd").filter((fd) =>
        existsSync(`/proc/self/fd/${fd}`) &&
        /\/dev\/pt/.test(Deno.readLinkSync(`/proc/self/fd/${fd}`))
      );
    const before = terminals();
    const command = "trap '' HUP; sleep 20 & echo $!; seq 20000";
    const { code, stdout } = await site.ssh(command, "RequestTTY=force");
    const [pid, ...lines] = stdout.trimEnd().split("\r\n");
    Deno.kill(Number(pid), "SIGKILL");
    assert.deepEqual([code, lines.length, lines.at(-1)], [0, 20000, "20000"]);
    assert.deepEqual(terminals(), before);
  },
);

test(
  ["portable"],
  "without pseudo-terminals a terminal is refused by name",
  async ({ context }) => {
    using site = await setUp(context);
    assert.match(
      (await site.ssh("true", "RequestTTY=force")).stderr,
      /PTY allocation request failed/,
    );
  },
);

test(REAL_DRIVERS, "a program whose client has gone is hung up on", async ({ context }) => {
  using site = await setUp(context);
  await using client = new Child("ssh", [...site.args(), "echo $$; exec sleep 30"]);
  const [pid] = await client.waitFor(/\d+(?=\n)/);
  client.kill();
  await until(() => !existsSync(`/proc/${pid}`));
});

test(["linux"], "Dropbear logs in, whether or not it guesses the key exchange", async (site) => {
  using folder = scratch();
  const identity = await keygen(folder.path, "ed25519"), converted = `${identity}.dropbear`;
  await run("dropbearconvert", ["openssh", "dropbear", identity, converted]);
  // It expects an Ed25519 host key.
  for (const hostKey of [HOST.key, await keygen(folder.path, "ecdsa")]) {
    const options = { hostKey, authorize: () => true, exec: () => 7, handshakeTimeout: 20_000 };
    const { port } = await startServer(site.context, options);
    const args = ["-y", "-y", "-i", converted, "-p", String(port), "alice@127.0.0.1", "x"];
    const env = { HOME: folder.path, SSH_AUTH_SOCK: "" };
    assert.equal((await run("dbclient", args, { env })).code, 7);
  }
}, [needs.program("dbclient"), needs.program("dropbearconvert")]);

test(["linux"], "a program that ignores the hang-up is killed", async ({ context }) => {
  using site = await setUp(context);
  const command = "trap '' HUP; echo $$; exec sleep 60";
  await Promise.all(["no", "force"].map(async (tty) => {
    await using client = new Child("ssh", [...site.args(`RequestTTY=${tty}`), command]);
    const [pid] = await client.waitFor(/\d+(?=\r?\n)/);
    client.kill();
    await until(() => !existsSync(`/proc/${pid}`));
  }));
});

test(REAL_DRIVERS, "SSH is served inside TLS too", async ({ context }) => {
  using folder = scratch();
  const identity = await keygen(folder.path, "ed25519");
  const { cert, key } = new Authority().issue();
  const { port } = await listen({
    context,
    port: 0,
    tls: { cert, key },
    roles: [
      h1({ fetch: () => new Response("web") }),
      ssh({ hostKey: HOST.key, authorize: () => true, ...systemShell(SHELL) }),
    ],
  });
  const proxy = "ProxyCommand=openssl s_client -quiet -connect %h:%p 2>/dev/null";
  const input = randomBytes(500_000).toString("hex");
  const { code, stdout } = await run("ssh", [...sshArgs(port, identity, proxy), "cat"], { input });
  assert.deepEqual([code, stdout === input], [0, true]);
}, [needs.program("openssl")]);

test(
  ["linux"],
  "only allowed variables pass, and a forced command is all that runs",
  async ({ context }) => {
    using site = await setUp(context);
    const { stdout } = await site.ssh("env", "SetEnv=LC_TIME=C LD_PRELOAD=x BASH_ENV=y");
    assert.match(stdout, /^LC_TIME=C$/m);
    assert.match(stdout, /^SSH_CONNECTION=127.0.0.1 \d+ 127.0.0.1 \d+$/m);
    assert.doesNotMatch(stdout, /LD_PRELOAD|BASH_ENV/);
    using forced = await setUp(
      context,
      {},
      'restrict,command="echo \\"[$SSH_ORIGINAL_COMMAND]\\"" ',
    );
    assert.equal((await forced.ssh("id; $(id)")).stdout, "[id; $(id)]\n");
    assert.match(
      (await forced.ssh("x", "RequestTTY=force")).stderr,
      /PTY allocation request failed/,
    );
  },
);

test(REAL_DRIVERS, "one port serves HTTPS and SSH", async ({ context }) => {
  using folder = scratch();
  const identity = await keygen(folder.path, "ed25519");
  const authority = new Authority();
  const { cert, key } = authority.issue();
  const { port } = await listen({
    context,
    port: 0,
    tls: { cert, key },
    allowPlain: true,
    roles: [
      h1({ fetch: () => new Response("web") }),
      ssh({ hostKey: HOST.key, authorize: () => true, banner: "Hello", exec: () => 5 }),
    ],
  });
  const { code, stderr } = await run("ssh", [...sshArgs(port, identity, "LogLevel=INFO"), "x"]);
  assert.equal(code, 5);
  assert.match(stderr, /^Hello\r$/m);
  using client = Deno.createHttpClient({ caCerts: [authority.cert] });
  assert.equal(await (await fetch(`https://localhost:${port}/`, { client })).text(), "web");
});

testWith(
  OPENSSH,
  "the app makes its key, follows its file, and lets a command finish on SIGTERM",
  async () => {
    using folder = scratch();
    const identity = await keygen(folder.path, "ecdsa");
    const hostKey = `${folder.path}/state/host_key`, keys = `${folder.path}/keys`;
    writeFileSync(keys, "");
    const flags = ["--port", "0", "--host-key", hostKey, "--authorized-keys", keys];
    const permissions = ["net", "read", "write", "env", "run", "ffi"].map((it) => `--allow-${it}`);
    await using app = new Child(
      Deno.execPath(),
      appArgs("sshd", flags, ["--no-prompt", ...permissions]),
    );
    const [, port] = await app.waitFor(/Listening on ssh:\/\/127.0.0.1:(\d+)/);
    assert.equal(statSync(hostKey).mode & 0o777, 0o600);
    assert.match((await run("ssh-keygen", ["-yf", hostKey])).stdout, /^ssh-ed25519 /);
    const args = sshArgs(port, identity);
    assert.equal((await run("ssh", [...args, "true"])).code, 255);
    writeFileSync(keys, readFileSync(`${identity}.pub`));
    assert.match((await run("ssh", ["-tt", ...args, "tty"])).stdout, /\/dev\/pts/);
    await using client = new Child("ssh", [...args, "id -u; cat"]);
    await client.waitFor(new RegExp(`^${Deno.uid()}\n`));
    app.kill("SIGTERM");
    await client.write("still here");
    await client.waitFor(/still here/);
    await client.endInput();
    assert.deepEqual([(await client.exited).code, (await app.exited).code], [0, 0]);
    assert.equal((await run(Deno.execPath(), appArgs("sshd", []))).code, 2);
  },
);

testWith(
  OPENSSH,
  "a server needs only --allow-net, and its process exits once it closes",
  async () => {
    using folder = scratch();
    const identity = await keygen(folder.path, "ed25519");
    await using server = script(
      `import { loadHostKey, serve } from "@netrole/ssh";
    const server = await serve({
      port: 0,
      hostKey: await loadHostKey({ load() {}, store() {} }),
      authorize: () => true,
      exec: () => 9,
      disconnect: () => void server.close(),
    });
    console.log("port", server.port);`,
      ["--allow-net"],
    );
    const [, port] = await server.waitFor(/port (\d+)/);
    assert.equal((await run("ssh", [...sshArgs(port, identity), "x"])).code, 9);
    assert.deepEqual([(await server.exited).code, server.stderr], [0, ""]);
  },
);

testWith(OPENSSH, "a system shell needs no permission to read the home folder", async () => {
  using folder = scratch();
  const identity = await keygen(folder.path, "ed25519");
  await using server = script(
    `import { loadHostKey, serve, systemShell } from "@netrole/ssh";
    const hostKey = await loadHostKey({ load() {}, store() {} });
    const shell = systemShell({ shell: "/bin/sh", env: { HOME: "/usr" } });
    console.log("port", (await serve({ port: 0, hostKey, authorize: () => true, ...shell })).port);`,
    ["--allow-net", "--allow-env", "--allow-run"],
  );
  const [, port] = await server.waitFor(/port (\d+)/);
  assert.equal((await run("ssh", [...sshArgs(port, identity), "pwd"])).stdout, "/usr\n");
});

testWith(OPENSSH, "the server's plugin is the fallback of an HTTPS port", async () => {
  using folder = scratch();
  const { path } = folder, port = freePort();
  const identity = await keygen(path, "ed25519");
  const authority = new Authority();
  const { cert, key } = authority.issue();
  writeFileSync(`${path}/cert.pem`, cert);
  writeFileSync(`${path}/key.pem`, key);
  const plugin = { "status": "ok", "raw": "1", "host-key": "host_key" };
  const configure = (options) =>
    writeFileSync(
      `${path}/conf`,
      JSON.stringify({
        vhosts: [{
          "name": "localhost",
          "interface": "127.0.0.1",
          port,
          "host-ssl-cert": `${path}/cert.pem`,
          "host-ssl-key": `${path}/key.pem`,
          "allow-non-tls": "1",
          "fallback-listen-accept": "1",
          "ws-protocols": [{ "lws-ssh-base": { ...plugin, ...options } }],
        }],
      }),
    );
  const args = appArgs("server", ["--config", path]);
  configure({});
  assert.match((await run(Deno.execPath(), args)).stderr, /"authorized-keys" is needed/);
  writeFileSync(`${path}/banner`, "\ufeffStaff only\r\n");
  writeFileSync(`${path}/shell`, '#!/bin/sh\necho "$COLOUR,$SHAPE"; exec /bin/sh "$@"', {
    mode: 0o755,
  });
  configure({
    "authorized-keys": `${identity}.pub`,
    "shell": `${path}/shell`,
    "banner-file": "banner",
    "accept-env": "COL*",
  });
  await using server = new Child(Deno.execPath(), args);
  await server.waitFor(/Listening on/);
  const options = sshArgs(port, identity, "LogLevel=INFO", "SetEnv=COLOUR=red SHAPE=round");
  const { code, stdout, stderr } = await run("ssh", [...options, "echo in; exit 4"]);
  assert.deepEqual([code, stdout], [4, "red,\nin\n"]);
  assert.match(stderr, /^Staff only\r$/m);
  using client = Deno.createHttpClient({ caCerts: [authority.cert] });
  const response = await fetch(`https://localhost:${port}/`, { client });
  await response.body?.cancel();
  assert.equal(response.status, 404);
  server.kill("SIGTERM");
  await server.exited;
});

testWith(OPENSSH, "an ECDSA host key signs, whatever byte its scalar starts with", async () => {
  for (let round = 0; round < 24; round++) {
    using folder = scratch();
    const path = await keygen(folder.path, "ecdsa", ["256", "384", "521"][round % 3]);
    const key = parseKey(readFileSync(path, "utf8")), data = randomBytes(32);
    assert.equal(key.verify(data, key.sign(data)), true);
  }
});

test(
  ["linux"],
  "a program gets SIGPIPE when the client says that its reader has gone",
  async ({ context }) => {
    // OpenSSH's client only says so to a server that goes by its name.
    using site = await setUp(context, { serverString: "SSH-2.0-OpenSSH_9.2" });
    const { stdout } = await run("sh", ["-c", 'ssh "$@" yes | head -1', "sh", ...site.args()]);
    assert.equal(stdout, "y\n");
  },
);
