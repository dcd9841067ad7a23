import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { serve } from "@netrole/ws";
import { launchChromium, needsChromium } from "../support/browser.ts";
import { Authority } from "../support/certificates.ts";
import { until } from "../support/drivers.ts";
import { isMounted, mountNeeds, needsUserMounts } from "../support/fuse.ts";
import { testWith } from "../support/needs.ts";
import { appArgs, Child, ROOT, run, script } from "../support/processes.ts";
import { keygen, sshArgs } from "../support/ssh.ts";

// Only other processes touch a mount, each under a time limit, so that no failure hangs the run.

const test = (name, programs, fn) => testWith(mountNeeds(...programs), name, fn);
const app = (args, options) => new Child(Deno.execPath(), appArgs("webfuse", args), options);

/** A folder with `source`, `mount` and a `tree` of awkward files. */
async function site() {
  const path = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "netrole-" }));
  const start = (commands) =>
    new Child("timeout", ["-sKILL", "50", "sh", "-ec", commands], { cwd: path });
  const sh = async (commands) => {
    await using child = start(commands);
    const { code, stdout, stderr } = await child.exited;
    assert.equal(code, 0, `${commands}\n${stdout}${stderr}`);
    return stdout;
  };
  await sh(`mkdir -p source mount tree/deep/er tree/many
    cd tree; head -c 3000000 /dev/urandom > large; : > empty; echo a > 'deep/日本語 é'
    echo b > "$(printf 'latin\\351')"; ln -s deep/er link; ln large hard; chmod 750 large
    touch -d @1000000000 empty; for i in $(seq 60); do echo $i > many/$i; done`);
  return {
    path,
    source: `${path}/source`,
    mount: `${path}/mount`,
    sh,
    start,
    async [Symbol.asyncDispose]() {
      await run("fusermount3", ["-uz", `${path}/mount`]);
      Deno.removeSync(path, { recursive: true });
    },
  };
}

async function service({ mount }, ...flags) {
  const child = app(["service", mount, "--port", "0", ...flags]);
  const [, page] = await child.waitFor(/Listening on (\S+)/).catch((error) => {
    child.kill();
    throw error;
  });
  const attached = (count = 1) => until(() => child.stderr.split("has connected").length > count);
  return Object.assign(child, { page, url: page.replace("http", "ws"), attached });
}

test(
  "cp -a, diff -r, git clone and git fsck work through a service and a provider",
  ["git"],
  async () => {
    await using here = await site();
    await using server = await service(here, "-f", "-s");
    assert.equal(await here.sh("ls -A mount"), "");
    await using provider = app(["provider", "-u", server.url, "-p", here.source]);
    await server.attached();
    await here.sh("cp -a tree mount/; diff -r tree mount/tree; diff -r tree source/tree");
    assert.equal(
      await here.sh("stat -c %a:%h mount/tree/large; stat -c %Y mount/tree/empty"),
      "750:2\n1000000000\n",
    );
    await here.sh(`export GIT_CONFIG_GLOBAL=/dev/null; git init -q tree; git -C tree add .
    git -C tree -c user.name=test -c user.email=test@example.com commit -qm files
    git clone -q --no-local tree mount/clone; git -C mount/clone fsck --strict
    diff -r -x .git -x er -x link tree source/clone; rm -r mount/clone mount/tree`);
    assert.equal(await here.sh("ls -A source"), "");

    server.kill("SIGTERM");
    assert.deepEqual([(await server.exited).code, (await provider.exited).code], [0, 0]);
    assert.equal(isMounted(here.mount), false);
  },
);

test(
  "a provider killed in the middle of a read fails it at once, and the next takes over",
  [],
  async () => {
    await using here = await site();
    await here.sh("truncate -s 1T source/endless; echo again > source/small");
    await using server = await service(here, "--wf-timeout", "600");
    await using first = app(["provider", "-u", server.url, "-p", here.source]);
    await server.attached();
    await using reader = here.start("cat mount/endless | { head -c 5000000 | wc -c; wc -c; }");
    await reader.waitFor(/5000000/);
    first.kill("SIGKILL");
    assert.match((await reader.exited).stderr, /Input\/output error/);
    assert.equal(await here.sh("ls -A mount"), "");

    await using _ = app(["provider", "-u", server.url, "-p", here.source, "--read-only"]);
    await server.attached(2);
    assert.match(await here.sh("cat mount/small; ! touch mount/new 2>&1"), /^again\n.*Read-only/);
    server.kill("SIGKILL");
    await until(() => !isMounted(here.mount));
  },
);

test("a long read goes through the same memory again and again", [], async () => {
  await using here = await site();
  await here.sh("truncate -s 512M source/large");
  await using server = await service(here);
  await using _ = app(["provider", "-u", server.url, "-p", here.source]);
  await server.attached();
  const faults = () => Number(readFileSync(`/proc/${server.pid}/stat`, "utf8").split(" ")[9]);
  await here.sh("cat source/large > /dev/null");
  const before = faults();
  assert.equal(await here.sh("cat mount/large | wc -c"), `${2 ** 29}\n`);
  const fresh = (faults() - before) * 4096;
  assert.ok(fresh < 2 ** 26, `The service touched ${fresh} bytes of new memory.`);
});

test(
  "the service serves a document root, and gives a silent provider its timeout",
  [],
  async () => {
    await using here = await site();
    await here.sh("echo mine > tree/index.html");
    await using server = await service(
      here,
      "--wf-docroot",
      `${here.path}/tree`,
      "--wf-timeout",
      "1",
    );
    assert.equal(await (await fetch(server.page)).text(), "mine\n");
    assert.match(await (await fetch(`${server.page}/?provider`)).text(), /^export const FileProv/);
    await using provider = app(["provider", "-u", server.url, "-p", here.source]);
    await server.attached();
    provider.kill("SIGSTOP");
    const output = await here.sh("! timeout 8 stat mount/x 2>&1")
      .finally(() => provider.kill("SIGCONT"));
    assert.match(output, /timed out/);
  },
);

Deno.test("a provider that is cut off after its token, with no word, says to check that", async () => {
  const getcreds = Uint8Array.of(0, 0, 0, 1, 0x17);
  await using server = await serve({
    host: "127.0.0.1",
    port: 0,
    name: "webfuse2",
    open: (socket) => void socket.send(getcreds),
    message: (socket) => socket.terminate(),
  });
  const args = ["provider", "-u", `ws://127.0.0.1:${server.port}/`, "-t", "guess"];
  const { code, stderr } = await run(Deno.execPath(), appArgs("webfuse", args));
  assert.equal(code, 1);
  assert.match(stderr, /check the token/);
});

testWith(
  [...mountNeeds(), needsUserMounts()],
  "a user who is not root runs the service, and kill -9 leaves no mount",
  async () => {
    await using here = await site();
    await here.sh("chmod 755 .; chown 65534 mount; cp tree/large source");
    await using server = script(`import { service } from "file://${ROOT}apps/webfuse/mounting.ts";
      process.setgid(65534); process.setuid(65534);
      await service([${JSON.stringify(here.mount)}, "--port", "0"]);`);
    const [, address] = await server.waitFor(/Listening on http(\S+)/);
    await using _ = app(["provider", "-u", `ws${address}`, "-p", here.source]);
    await until(() => server.stderr.includes("has connected"));
    await here.sh(`setpriv --reuid 65534 --regid 65534 --clear-groups cp mount/large mount/copy
      cmp tree/large source/copy`);
    server.kill("SIGKILL");
    await until(() => !isMounted(here.mount));
  },
);

test("a flag that names the wrong kind of file is a usage error", [], async () => {
  await using here = await site();
  for (
    const [flags, pattern] of [
      [["--wf-authenticator", "tree/empty"], /--wf-authenticator: .* can be run/],
      [["--wf-docroot", "tree/empty"], /--wf-docroot: .* not a folder/],
      [["--wf-cert", "none", "--wf-key", "none"], /--cert: cannot find/],
    ]
  ) {
    await using child = app(["service", here.mount, "--port", "0", ...flags], { cwd: here.path });
    await until(() => child.stdout || child.stderr);
    assert.match(child.stderr, pattern);
    assert.equal((await child.exited).code, 2);
  }
});

test("TLS, an authenticator and WEBFUSE_TOKEN work from the command line", [], async () => {
  await using here = await site();
  const { ca, cert, key } = new Authority().issueFiles(here.path);
  const check = `${here.path}/check`;
  Deno.writeTextFileSync(check, '#!/bin/sh\n[ "$(cat)" = secret ]\n', { mode: 0o755 });
  const guards = ["--wf-authenticator", check, "--wf-auth-header", "X-Auth-Token"];
  await using server = await service(
    here,
    "--wf-cert",
    cert,
    "--wf-key",
    key,
    ...guards,
    "-o",
    "ro",
  );
  const args = ["provider", "-u", server.url, "-a", ca, "-p", `${here.path}/tree`];
  await using wrong = app([...args, "-t", "guess"]);
  assert.equal((await wrong.exited).code, 1);
  assert.match(wrong.stderr, /The token is wrong/);
  await using _ = app(args, { env: { WEBFUSE_TOKEN: "secret" } });
  await server.attached();
  assert.match(await here.sh("diff -r tree mount; ! touch mount/new 2>&1"), /Read-only/);
});

test(
  "stdio-provider lends a folder to the stdio that it starts, until it is unmounted",
  [],
  async () => {
    await using here = await site();
    const far = [Deno.execPath(), ...appArgs("webfuse", ["stdio", "-f", "-s", here.mount])];
    await using provider = app(["stdio-provider", "-p", here.source, "--", ...far]);
    await until(() => isMounted(here.mount));
    await here.sh("cp -r tree mount/; diff -r tree mount/tree; diff -r tree source/tree");
    await here.sh(
      "echo short > mount/tree/large; test $(cat source/tree/large) = short; fusermount3 -u mount",
    );
    assert.equal((await provider.exited).code, 0);
  },
);

test("stdiofs runs through OpenSSH's client and our sshd", ["ssh", "ssh-keygen"], async () => {
  await using here = await site();
  const identity = await keygen(here.path, "ed25519");
  const files = ["--host-key", `${here.path}/host_key`, "--authorized-keys", `${identity}.pub`];
  await using sshd = new Child(Deno.execPath(), appArgs("sshd", ["--port", "0", ...files]));
  const [, port] = await sshd.waitFor(/Listening on ssh:\S+:(\d+)/);
  // A session does not inherit the variable that says where Deno's cache is.
  const cache = ["DENO_DIR", "XDG_CACHE_HOME"].filter((name) => Deno.env.has(name))
    .map((name) => `${name}=${Deno.env.get(name)}`);
  const far = ["env", ...cache, Deno.execPath(), ...appArgs("webfuse", ["stdio", here.mount])]
    .map((word) => `'${word}'`);
  const ssh = ["ssh", ...sshArgs(port, identity), ...far];
  await using provider = app(["stdio-provider", "-p", here.source, "--", ...ssh]);
  await until(() => isMounted(here.mount));
  await here.sh("cp -r tree mount/; diff -r tree mount/tree; diff -r tree source/tree");
  await here.sh("fusermount3 -u mount");
  assert.equal((await provider.exited).code, 0);
});

test("stdio unmounts when its provider is killed", [], async () => {
  await using here = await site();
  const far = [Deno.execPath(), ...appArgs("webfuse", ["stdio", here.mount])];
  await using provider = app(["stdio-provider", "-p", here.source, "--", ...far]);
  await until(() => isMounted(here.mount));
  provider.kill("SIGKILL");
  await until(() => !isMounted(here.mount));
});

test("the older protocol's server mounts a provider's folder until it leaves", [], async () => {
  await using here = await site();
  await here.sh("rm tree/link");
  await using child = script(`
    import { localFilesystem, mount } from "@netrole/fuse";
    import { adapterServer, connectProvider } from "@netrole/webfuse/legacy";
    import { serve } from "@netrole/ws";
    const attach = (name, files) => mount(${JSON.stringify(here.path)} + "/" + name, files);
    const { port } = await serve({ ...adapterServer({ attach }), port: 0 });
    const folder = localFilesystem(${JSON.stringify(`${here.path}/tree`)});
    const link = await connectProvider("ws://127.0.0.1:" + port, folder, { name: "mount" });
    console.log("added");
    await Deno.stdin.read(new Uint8Array(1));
    await link.close();
  `);
  await child.waitFor(/added/);
  await here.sh("diff -r tree mount");
  await child.endInput();
  await until(() => !isMounted(here.mount));
});

test("mkfs.ext4 and e2fsck work on a device that the tree's control node adds", [
  "mkfs.ext4",
  "e2fsck",
], async () => {
  await using here = await site();
  await using tree = app(["tree", here.mount]);
  await tree.waitFor(/Mounted/);
  await here.sh(
    `PATH=$PATH:/usr/sbin:/sbin; printf 'load ram\\nadd 0 /ram/32M\\n' > mount/dev/control
    mkfs.ext4 -q -d tree mount/dev/ram000; e2fsck -fn mount/dev/ram000`,
  );
  tree.kill("SIGINT");
  assert.equal((await tree.exited).code, 0);
  assert.equal(isMounted(here.mount), false);
});

testWith(
  [...mountNeeds("unsquashfs"), needsChromium()],
  "unsquashfs unpacks an image that Chromium provides through the page",
  async () => {
    await using here = await site();
    await here.sh("mksquashfs tree firmware.img -quiet -no-progress; truncate -s 6G sparse.bin");
    await here.sh("printf end >> sparse.bin; mkdir -p docs/a; echo x > 'docs/a/<b>é.txt'");
    const token = randomBytes(8).toString("hex"), check = `${here.path}/check`;
    Deno.writeTextFileSync(check, `#!/bin/sh\n[ "$(cat)" = ${token} ]\n`, { mode: 0o755 });
    await using server = await service(here, "--wf-authenticator", check);
    await using browser = await launchChromium();
    const page = await browser.newPage({ viewport: { width: 960, height: 820 } });
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    await page.goto(server.page);
    await page.setInputFiles(
      "#files",
      ["firmware.img", "sparse.bin"].map((name) => `${here.path}/${name}`),
    );
    await page.setInputFiles("#folder", `${here.path}/docs`);
    const devtools = await page.context().newCDPSession(page);
    const data = { items: [], files: [`${here.path}/tree/many`], dragOperationsMask: 1 };
    for (const type of ["dragEnter", "dragOver", "drop"]) {
      await devtools.send("Input.dispatchDragEvent", { type, x: 480, y: 250, data });
    }
    await page.getByText("63 files").waitFor();
    await page.fill("#token", token);
    await page.press("#token", "Enter");
    await server.attached();

    await here.sh("unsquashfs -q -n -d out mount/firmware.img; diff -r tree out");
    await here.sh("diff -r docs mount/docs; diff -r tree/many mount/many");
    assert.equal(await here.sh("tail -c 3 mount/sparse.bin"), "end");
    await page.getByText(/B read of 6.44 GB/).waitFor();
    await page.getByText("docs/a/<b>é.txt").waitFor();
    assert.match(await page.textContent("#total"), /^\d\.?\d* MB$/);
    if (Deno.env.has("NETROLE_SCREENSHOT")) {
      await page.screenshot({ path: Deno.env.get("NETROLE_SCREENSHOT") });
    }
    await page.click("#clear");
    assert.equal(await here.sh("ls -A mount"), "");
    assert.deepEqual(errors, []);
  },
);

Deno.test("a wrong command line exits with 2 and one line", async () => {
  for (
    const [args, words] of [
      [[], /Give a command/],
      [["service"], /MOUNTPOINT/],
      [["service", "m", "--wf-cert", "c"], /both --cert and --key/],
      [["service", "m", "--wf-timeout", "soon"], /--wf-timeout/],
      [["service", "m", "--wf-docroot", "no such folder"], /--wf-docroot: cannot find/],
      [["provider"], /-u URL/],
      [["stdio-provider", "-p", "."], /COMMAND/],
      [["stdio-provider", "--", "no such program"], /Cannot find the command/],
    ]
  ) {
    const { code, stderr } = await run(Deno.execPath(), appArgs("webfuse", args));
    assert.deepEqual([code, stderr.split("\n").length], [2, 2], stderr);
    assert.match(stderr, words);
  }
});
