import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { serve } from "@netrole/h1";
import { Authority } from "../support/certificates.ts";
import { within } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, ROOT, run, scratch } from "../support/processes.ts";
import { hex } from "../support/ss_proxy.ts";

const ss = (args, input) => run(Deno.execPath(), appArgs("ss", args), { input });
const start = (...args) => new Child(Deno.execPath(), appArgs("ss", args));

function write(folder, name, contents) {
  const path = join(folder.path, name);
  Deno.writeTextFileSync(path, typeof contents === "string" ? contents : JSON.stringify(contents));
  return path;
}

/** A web server that describes each request, and a policy that leads to it. */
async function site(folder) {
  const server = await serve({
    port: 0,
    async fetch(request) {
      const { pathname } = new URL(request.url);
      if (pathname === "/missing") return new Response("no", { status: 404 });
      const seen = ["authorization", "x-dsn", "content-length"].map((it) =>
        request.headers.get(it)
      );
      return Response.json([request.method, pathname, ...seen, await request.text()]);
    },
  });
  const base = { endpoint: "127.0.0.1", port: server.port, opportunistic: true };
  const path = { http_url: "${path}", metadata: { path: "" } };
  const secrets = { http_auth_header: "authorization:", http_dsn_header: "x-dsn:" };
  const policy = write(folder, "policy.json", {
    retry: { brief: { backoff: [1], conceal: 1 } },
    s: {
      get: { ...base, ...path },
      post: { ...base, ...secrets, http_method: "POST" },
      nowhere: { ...base, port: freePort(), retry: "brief" },
    },
  });
  const token = write(folder, "token", "secret\r\n");
  const flags = ["--policy", policy, "--blob-file", `auth=${token}`, "--blob=device_serial=A=17"];
  return { flags, port: server.port, [Symbol.asyncDispose]: () => server.close() };
}

async function checkTransactions(flags) {
  const of = (type, more = [], input) => ss(["run", type, ...flags, ...more], input);
  // Its input is never closed, as a terminal's is not.
  await using open = start("run", "get", ...flags, "--meta", "path=a/b");
  const [get, post, empty, lines, refused, lost, unknown] = await Promise.all([
    open.exited,
    of("post", [], "hello"),
    of("post"),
    of("post", ["--lines"], "a\nb\n"),
    of("get", ["--meta", "path=missing"]),
    of("nowhere"),
    of("pots"),
  ]);
  assert.deepEqual([get.code, JSON.parse(get.stdout).slice(0, 2)], [0, ["GET", "/a/b"]]);
  assert.match(get.stderr, /CREATING\nCONNECTING\nCONNECTED\nQOS_ACK_REMOTE\n/);
  assert.deepEqual(JSON.parse(post.stdout), ["POST", "/", "secret", "A=17", "5", "hello"]);
  assert.deepEqual(JSON.parse(empty.stdout).slice(-2), ["0", ""]);
  assert.deepEqual(lines.stdout.trim().split("\n").map((it) => JSON.parse(it).at(-1)), ["a", "b"]);
  assert.deepEqual([refused.code, refused.stdout], [1, "no"]);
  assert.match(refused.stderr, /ss: Refused with status 404/);
  assert.deepEqual([lost.code, unknown.code], [1, 1]);
  assert.match(lost.stderr, /ALL_RETRIES_FAILED\n[^]*ss: Out of retries/);
  assert.match(unknown.stderr, /"pots"/);
}

const TERSE_CONNECTED = "570005 06 00000000  570005 05 00000000";
const TERSE_OK = `550012 00000003 ${"00".repeat(12)} 6f6b`;
const TERSE_DONE = "570005 0a 00000000  570005 02 00000000";

/**
 * Runs a stream through a proxy that answers as libwebsockets' does, with no notes. Each step waits
 * for the client's bytes to end a certain way, and answers. `sent` is what the client sent.
 */
async function runTerse(flags, stdin, steps) {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  async function proxy() {
    using link = await listener.accept();
    const input = link.readable.values();
    await input.next();
    await link.write(hex("560007 00 00000000 2c61  570005 01 00000000"));
    let sent = "";
    for (const [end, answer] of [...steps, ["ac0000"]]) {
      while (!sent.endsWith(end)) sent += Buffer.from((await input.next()).value).toString("hex");
      if (answer) await link.write(hex(answer));
    }
    return sent;
  }
  const args = ["run", "a", "--proxy", `127.0.0.1:${listener.addr.port}`, ...flags];
  const [sent, outcome] = await within(20_000, Promise.all([proxy(), ss(args, stdin)]));
  return { sent, ...outcome };
}

Deno.test("run gives libwebsockets' proxy its input, and the length before it connects", async () => {
  // An HTTP type acknowledges, and a WebSocket falls silent.
  for (const reply of [TERSE_DONE, ""]) {
    const steps = [["ab0000", TERSE_CONNECTED], ["6869", TERSE_OK + reply]];
    const { sent, code, stdout } = await runTerse(["--linger", "50"], "hi", steps);
    assert.match(sent, /b1000400000002ab0000ad0012/);
    assert.deepEqual([code, stdout], [0, "ok"]);
  }
});

Deno.test("run gives libwebsockets' proxy a line only when the last transaction is over", async () => {
  const steps = ["61", "6262", "636363"]
    .flatMap((line) => [["ab0000", TERSE_CONNECTED], [line, TERSE_OK + TERSE_DONE]]);
  const { code, stdout } = await runTerse(["--lines", "--linger", "15000"], "a\nbb\nccc\n", steps);
  assert.deepEqual([code, stdout], [0, "ok\nok\nok\n"]);
});

Deno.test("run gives libwebsockets' proxy all its lines on a connection that stays open", async () => {
  const steps = [["ab0000", TERSE_CONNECTED], ["636363", TERSE_OK]];
  const { code, stdout } = await runTerse(["--lines", "--linger", "50"], "a\nbb\nccc\n", steps);
  assert.deepEqual([code, stdout], [0, "ok\n"]);
});

Deno.test("run exits as its transaction ends", async () => {
  using folder = scratch();
  await using web = await site(folder);
  await checkTransactions(web.flags);
});

testWith([needs.unix()], "run does the same through a proxy, which drains on SIGTERM", async () => {
  using folder = scratch();
  await using web = await site(folder);
  const socket = join(folder.path, "ss.sock");
  await using proxy = start("proxy", ...web.flags, "--listen", socket);
  await proxy.waitFor(/Listening on .*ss\.sock/);
  await checkTransactions(["--proxy", socket]);
  proxy.kill("SIGTERM");
  assert.equal((await proxy.exited).code, 0);
  const alone = await ss(["run", "get", "--proxy", socket, "--wait", "0"]);
  assert.equal(alone.code, 1);
  assert.match(alone.stderr, /proxy cannot be reached/);
});

Deno.test("a proxy with --ca takes the clients that have a certificate", async () => {
  using folder = scratch();
  await using web = await site(folder);
  const { ca, cert, key } = new Authority().issueFiles(folder.path);
  const tls = ["--ca", ca, "--cert", cert, "--key", key];
  await using proxy = start("proxy", ...web.flags, ...tls, "--listen", "127.0.0.1:0");
  const [, address] = await proxy.waitFor(/Listening on (\S+)\n/);
  assert.equal((await ss(["run", "post", "--proxy", address, ...tls])).code, 0);
  assert.equal((await ss(["run", "post", "--proxy", address, "--ca", ca, "--wait", "0"])).code, 1);
});

for (const protocol of ["h1", "h2", "ws", "raw"]) {
  Deno.test(`serve echoes what run sends over ${protocol}`, async () => {
    using folder = scratch();
    const policy = write(folder, "policy.json", {
      s: { echo: { server: true }, it: { endpoint: "127.0.0.1", http_method: "POST" } },
    });
    const first = write(folder, "first.json", { s: { echo: { protocol }, it: { protocol } } });
    const flags = ["--policy", policy, "--overlay", first];
    await using server = start("serve", "echo", ...flags, "--port", "0");
    const [, port] = await server.waitFor(/Listening on \w+:\/\/127.0.0.1:(\d+)\n/);
    flags.push("--overlay", write(folder, "second.json", { s: { it: { port } } }));
    const input = "é".repeat(1_000_000);
    const counted = protocol === "ws" ? ["--count", "1"] : [];
    const { code, stdout, stderr } = await ss(["run", "it", ...flags, ...counted], input);
    assert.ok(code === 0 && stdout === input, stderr);
    if (protocol !== "ws") return;
    const lines = await ss(["run", "it", ...flags, "--lines", "--count", "3"], "a\n\nb");
    assert.equal(lines.stdout, "a\n\nb\n");
  });
}

testWith([needs.program("curl")], "serve answers curl with --file and --meta", async () => {
  using folder = scratch();
  const policy = write(folder, "policy.json", {
    s: { web: { server: true, port: 0, metadata: { mime: "content-type:" } } },
  });
  const page = ["--file", write(folder, "page", "<p>Hi"), "--meta", "mime=text/html"];
  await using server = start("serve", "web", "--policy", policy, ...page);
  const [, url] = await server.waitFor(/Listening on (\S+)\n/);
  assert.match((await run("curl", ["-si", url])).stdout, /content-type: text\/html[^]*<p>Hi$/i);
});

Deno.test("get saves a file, and none if it is refused", async () => {
  using folder = scratch();
  await using web = await site(folder);
  const file = join(folder.path, "saved");
  assert.equal((await ss(["get", `http://127.0.0.1:${web.port}/missing`, "-o", file])).code, 1);
  assert.throws(() => Deno.statSync(file));
  assert.equal((await ss(["get", `http://127.0.0.1:${web.port}/a`, "-o", file])).code, 0);
  assert.match(Deno.readTextFileSync(file), /^\["GET","\/a"/);
});

Deno.test("check warns and goes on, or fails with one line", async () => {
  using folder = scratch();
  const odd = await ss(["check", write(folder, "a.json", { s: { a: { endpoint: "h", aux: 1 } } })]);
  assert.equal(odd.code, 0);
  assert.match(odd.stderr, /^warning: .*a.json:1: s.a.aux: /);
  const bad = await ss(["check", write(folder, "b.json", '{"s": {"a":\n{"prot": 1}}}')]);
  assert.equal(bad.code, 1);
  assert.match(bad.stderr, /^ss: .*b.json:2: s.a.prot: .*Did you mean "port"\?\n$/);
});

Deno.test("a wrong command line exits with 2, and --help with 0", async () => {
  const wrong = [
    [],
    ["run", "a"],
    ["run", "a", "--policy", "p", "--proxy", "@q"],
    ["run", "a", "--proxy", "@q", "--blob", "auth=x"],
    ["run", "a", "--policy", "p", "--blob", "auht=x"],
    ["proxy", "--policy", "p"],
    ["get", "http://127.0.0.1/"],
  ];
  const codes = await Promise.all(wrong.map(async (args) => (await ss(args)).code));
  assert.deepEqual(codes, wrong.map(() => 2));
  assert.match((await ss(["--help"])).stdout, /^Usage: ss/);
  assert.equal(JSON.parse((await ss(["schema"])).stdout).title, "Secure Streams policy");
});

Deno.test("a compiled policy runs, and the type checker knows its names", async () => {
  using folder = scratch();
  const policy = write(
    folder,
    "policy.json",
    `{"s": {
    "api": { "endpoint": "h", "http_url": "\`\${city}\\"*/", "metadata": { "city": "" } },
    "any": { "endpoint": "h", "direct_proto_str": true },
    "web": { "server": true, "metadata": { "mime": "content-type:" } },
    "__proto__": { "endpoint": "h" }
  }}`,
  );
  await ss(["compile", policy, "-o", join(folder.path, "policy.ts")]);
  const config = ["--quiet", "--config", `${ROOT}deno.json`];
  const head = `import { createStreams } from "@netrole/ss";
    import { connectProxy } from "@netrole/ss/proxy/client";
    import { serve } from "@netrole/ss/server";
    import { SYSTEM_STREAM } from "@netrole/ss/system";
    import policy, { type Types } from "./policy.ts";
    const streams = await createStreams({ policy });`;
  const right = [
    'streams.create("api", { metadata: { city: "a" } }).setMetadata("city", "b")',
    'streams.create("any").setMetadata("x-any:", "b")',
    "streams.create(SYSTEM_STREAM)",
    'serve(policy, "web", { accept: (it) => it.setMetadata("mime", it.getMetadata("path")!) })',
  ];
  const wrong = [
    'streams.create("apo")',
    'streams.create("api").setMetadata("town", "b")',
    'streams.create("any").setMetadata("city", "b")',
    'streams.request("api", { metadata: { town: "a" } })',
    'connectProxy<Types>().create("apo")',
    'serve(policy, "wab", {})',
    'serve(policy, "web", { accept: (it) => it.getMetadata("city") })',
  ];
  const program = write(folder, "typed.ts", [head, ...right, ...wrong].join(";\n"));
  const { stderr } = await run(Deno.execPath(), ["check", ...config, program]);
  const lines = Deno.readTextFileSync(program).split("\n");
  const faulted = [...stderr.matchAll(/typed\.ts:(\d+)/g)].map(([, line]) => lines[line - 1]);
  assert.deepEqual(faulted.map((line) => line.replace(/;$/, "")), wrong);

  const show = "console.log(Object.keys(policy.streams).join(), policy.streams.api.http_url)";
  const shown = await run(Deno.execPath(), [
    "run",
    "-A",
    ...config,
    write(folder, "run.ts", head + show),
  ]);
  assert.equal(shown.stdout, 'api,any,web,__proto__ `${city}"*/\n');
});

Deno.test("run publishes and subscribes over MQTT", async () => {
  using folder = scratch();
  await using broker = new Child(Deno.execPath(), appArgs("mqtt", ["broker", "--port", "0"]));
  const [, port] = await broker.waitFor(/Listening on mqtt:\S+:(\d+)\n/);
  const base = { endpoint: "127.0.0.1", port, protocol: "mqtt", mqtt_qos: 1 };
  const policy = write(folder, "policy.json", {
    s: { tell: { ...base, mqtt_topic: "news" }, hear: { ...base, mqtt_subscribe: "news" } },
  });
  await using hear = start("run", "hear", "--policy", policy, "--lines", "--count", "2");
  await hear.waitFor(/^CONNECTED/m);
  const tell = await ss(["run", "tell", "--policy", policy, "--lines"], "a\nb\n");
  assert.equal(tell.code, 0);
  const { code, stdout } = await hear.exited;
  assert.deepEqual([code, stdout], [0, "a\nb\n"]);
});

testWith(
  [needs.linux(), needs.program("socat")],
  "run reaches a proxy over a serial line",
  async () => {
    using folder = scratch();
    await using web = await site(folder);
    const ends = ["near", "far"].map((name) => join(folder.path, name));
    await using cable = new Child("socat", [
      "-d",
      "-d",
      ...ends.map((it) => `pty,rawer,link=${it}`),
    ]);
    await cable.waitFor(/starting data transfer/);
    await using proxy = start("proxy", ...web.flags, "--line", ends[1]);
    await proxy.waitFor(/Listening on/);
    const { code, stdout } = await ss(["run", "post", "--line", ends[0], "--baud", "9600"], "hi");
    assert.deepEqual([code, JSON.parse(stdout).at(-1)], [0, "hi"]);
  },
);

testWith(
  [needs.linux()],
  "a proxy on TCP checks its users with the task's permissions",
  async () => {
    using folder = scratch();
    await using web = await site(folder);
    const { tasks } = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`));
    const task = tasks.ss.split(" ").filter((word) => word.startsWith("--allow"));
    const blind = task.filter((word) => word !== "--allow-ffi");
    const proxy = (permissions, flags) => {
      const args = ["proxy", ...web.flags, "--listen", "127.0.0.1:0", ...flags];
      return new Child(Deno.execPath(), appArgs("ss", args, permissions));
    };
    async function outcome(permissions, ...flags) {
      await using child = proxy(permissions, flags);
      const [, address] = await child.waitFor(/Listening on (\S+)\n/);
      return (await ss(["run", "post", "--proxy", address, "--wait", "0"])).code;
    }
    await using unsure = proxy(blind, []);
    const codes = await Promise.all([
      outcome(task),
      outcome(task, "--allow-user", `${Deno.uid() + 1}`),
      outcome(blind, "--allow-user", "any"),
      outcome(blind, "--allow-remote"),
    ]);
    assert.deepEqual(codes, [0, 1, 0, 0]);
    assert.match((await unsure.exited).stderr, /^ss: .*--allow-ffi.*--allow-user any\..*\n$/);
  },
);

testWith([needs.program("microsocks")], "run reaches a proxy through --socks5", async () => {
  using folder = scratch();
  await using web = await site(folder);
  const port = freePort();
  await using socks = new Child("microsocks", ["-i", "127.0.0.1", "-p", `${port}`]);
  await using proxy = start("proxy", ...web.flags, "--listen=127.0.0.1:0", "--allow-user=any");
  const [, address] = await proxy.waitFor(/Listening on (\S+)\n/);
  await listening(port);
  const { code } = await ss(["run", "post", "--proxy", address, "--socks5", `127.0.0.1:${port}`]);
  assert.equal(code, 0);
  await socks.waitFor(address);
});

Deno.test("overlays apply to a policy that is fetched, unless none is", async () => {
  using folder = scratch();
  const at = (http_url) => ({ endpoint: "127.0.0.1", port: server.port, http_url });
  await using server = await serve({
    port: 0,
    fetch({ url, method }) {
      const { pathname } = new URL(url);
      if (pathname === "/policy") return Response.json({ s: { it: at("fetched") } });
      return new Response(`${method} ${pathname}`);
    },
  });
  const policy = write(folder, "policy.json", { s: { fetch_policy: at("policy"), it: at("own") } });
  const overlay = write(folder, "overlay.json", { s: { it: { http_method: "PUT" } } });
  const args = ["run", "it", "--policy", policy, "--overlay", overlay];
  const runs = await Promise.all([ss(args), ss([...args, "--no-fetch-policy"])]);
  assert.deepEqual(runs.map(({ stdout }) => stdout), ["PUT /fetched", "PUT /own"]);
});
