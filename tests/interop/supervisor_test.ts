import assert from "node:assert/strict";
import { once } from "node:events";
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { until, within } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, scratch } from "../support/processes.ts";

/** A site whose one plugin answers a WebSocket with `version` and its pid, or spins on "spin". */
function test(missing, name, fn) {
  testWith([needs.linux(), ...missing], name, async () => {
    using folder = scratch();
    chmodSync(folder.path, 0o755);
    for (const part of ["www", "plugins"]) mkdirSync(`${folder.path}/${part}`);
    const write = (file, text) => writeFileSync(`${folder.path}/${file}`, text);
    write("www/index.html", "hello");
    const configure = ({ port = 0, version = 0, global = {} } = {}) => {
      const vhost = {
        name: "localhost",
        port: String(port),
        interface: "127.0.0.1",
        mounts: [{ mountpoint: "/", origin: "file://www", default: "index.html" }],
        "ws-protocols": [{ version: { status: "ok" } }],
      };
      write(
        "conf",
        JSON.stringify({ global: { "plugin-dir": "plugins", ...global }, vhosts: [vhost] }),
      );
      write(
        "plugins/version.ts",
        `export default { name: "version", message(socket, text) {
        socket.send("${version} " + Deno.pid);
        if (text === "spin") setTimeout(() => { for (const end = Date.now() + 60000; Date.now() < end;); }, 20);
      } };`,
      );
    };
    configure();
    const args = (permissions) => appArgs("server", ["--config", folder.path], permissions);
    await within(240_000, fn({ write, configure, args }));
  });
}

async function portOf(server) {
  return Number((await server.waitFor(/Listening on http:\/\/127\.0\.0\.1:(\d+)/))[1]);
}

/** Sends SIGHUP, and returns what the server says of it. */
async function reload(server) {
  const from = server.stderr.length;
  server.kill("SIGHUP");
  return (await until(() => server.stderr.slice(from).match(/^(Not r|R)eloaded.*\n/m)))[0];
}

async function join(port) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`, "version");
  await once(socket, "open");
  socket.ask = async (text = "?") => {
    socket.send(text);
    return (await once(socket, "message"))[0].data.split(" ").map(Number);
  };
  return socket;
}

async function page(port) {
  return await (await fetch(`http://127.0.0.1:${port}/`, { headers: { connection: "close" } }))
    .text();
}

function status(pid) {
  try {
    return readFileSync(`/proc/${pid}/status`, "utf8");
  } catch {
    return "";
  }
}

/** An orphan stays a zombie where nothing reaps it. */
const hasEnded = (pid) => !/^State:\s+[^ZX\s]/m.test(status(pid));

test(
  [needs.program("wrk")],
  "20 reloads under wrk fail no request, and keep a WebSocket",
  async ({ write, configure, args }) => {
    await using server = new Child(Deno.execPath(), args());
    const port = await portOf(server);
    const kept = await join(port);
    const [, first] = await kept.ask();
    // The pause leaves the processor to other tests, and connections idle as a reload passes.
    write("pace.lua", "function delay() return math.random(0, 20) end");
    const load = ["-t1", "-c16", "-d240s", "--timeout", "60s", "-s", `${args().at(-1)}/pace.lua`];
    await using wrk = new Child("wrk", [...load, `http://127.0.0.1:${port}/`]);
    for (let version = 1; version <= 20; version++) {
      configure({ version });
      assert.match(await reload(server), /^Reloaded/);
    }
    write("conf", "{ nonsense");
    assert.match(await reload(server), /^Not reloaded: conf:1/);
    configure({ version: 21, global: { username: "nobody-at-all" } });
    assert.match(await reload(server), /^Not reloaded: conf.*no user "nobody-at-all"/);
    wrk.kill("SIGINT");
    const { stdout } = await wrk.exited;
    assert.ok(Number(stdout.match(/(\d+) requests in/)[1]) > 100, stdout);
    assert.doesNotMatch(stdout, /Socket errors|Non-2xx/);

    assert.deepEqual(await kept.ask(), [0, first]);
    const fresh = await join(port);
    const [version, last] = await fresh.ask();
    assert.equal(version, 20);
    const closes = Promise.all([kept, fresh].map((socket) => once(socket, "close")));
    server.kill("SIGTERM");
    assert.deepEqual((await closes).map(([{ code }]) => code), [1001, 1001]);
    assert.equal((await server.exited).code, 0);
    assert.ok([first, last].every(hasEnded));
  },
);

test(
  [needs.root(), needs.program("wrk")],
  "threads that are refused late answer the peers that they took from the old process",
  async ({ write, configure, args }) => {
    const global = { "uid": "65534", "gid": "65534", "count-threads": "2" };
    configure({ global });
    await using server = new Child(Deno.execPath(), args());
    const url = `http://127.0.0.1:${await portOf(server)}/`;
    await using wrk = new Child("wrk", [
      "-t1",
      "-c2",
      "-d240s",
      "--timeout=60s",
      "-HConnection: close",
      url,
    ]);
    const conf = JSON.parse(readFileSync(`${args().at(-1)}/conf`, "utf8"));
    conf.vhosts[0]["ws-protocols"][0].version["basic-auth"] = "logins";
    writeFileSync(`${args().at(-1)}/logins`, "ann:secret", { mode: 0o600 });
    write("conf", JSON.stringify(conf));
    assert.match(await reload(server), /^Not reloaded: .*cannot read the "basic-auth" file/);
    wrk.kill("SIGINT");
    assert.doesNotMatch((await wrk.exited).stdout, /Socket errors|Non-2xx/);
  },
);

test(
  [needs.root()],
  "a process serves as its user, and even if stuck dies with the supervisor",
  async ({ configure, args }) => {
    configure({ global: { uid: "65534", gid: "65534" } });
    await using server = new Child(Deno.execPath(), args());
    const port = await portOf(server);
    const sockets = [await join(port)];
    assert.match(await reload(server), /^Reloaded/);
    sockets.push(await join(port));
    const pids = [(await sockets[0].ask())[1], (await sockets[1].ask("spin"))[1]];
    for (const pid of pids) assert.match(status(pid), /^Uid:(\s+65534){4}\nGid:(\s+65534){4}$/m);
    await until(() => /^State:\s+R/m.test(status(pids[1])));
    server.kill("SIGKILL");
    await until(() => pids.every(hasEnded));
    await until(() => sockets.every(({ readyState }) => readyState === WebSocket.CLOSED));
  },
);

test(
  [needs.program("systemd-socket-activate")],
  "a socket from systemd is served, across a reload",
  async ({ configure, args }) => {
    const port = freePort();
    configure({ port });
    const passed = ["NO_COLOR", "DENO_DIR"].filter((name) =>
      name === "NO_COLOR" || Deno.env.has(name)
    );
    const flags = ["-l", `127.0.0.1:${port}`, ...passed.flatMap((name) => ["-E", name])];
    await using server = new Child("systemd-socket-activate", [
      ...flags,
      Deno.execPath(),
      ...args(),
    ]);
    await listening(port);
    assert.equal(await page(port), "hello");
    assert.match(await reload(server), /^Reloaded/);
    assert.equal(await page(port), "hello");
  },
);

test([], "a server that cannot start says why in one line", async ({ configure, args }) => {
  configure({ global: { username: "nobody-at-all" } });
  await using server = new Child(Deno.execPath(), args());
  const { code, stderr } = await server.exited;
  assert.equal(code, 1);
  assert.match(stderr, /^server: conf.*no user "nobody-at-all".*\n$/);
});

test([], "without FFI the server says so, and serves in one process", async ({ args }) => {
  await using server = new Child(Deno.execPath(), args(["-A", "--deny-ffi"]));
  const port = await portOf(server);
  await server.waitFor(/it needs --allow-ffi\. Serving in one process/);
  assert.match(await reload(server), /^Not reloaded/);
  assert.equal(await page(port), "hello");
});
