import assert from "node:assert/strict";
import { connect, serve } from "@netrole/h1";
import { createContext } from "@netrole/net";
import { delay, REAL_DRIVERS, until, within } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { run, scratch, script } from "../../tests/support/processes.ts";
import { cgi } from "./mod.ts";

const TEXT = "printf 'Content-Type: text/plain\\n\\n';";

/** Runs `fn` on each driver. `start(source, options)` serves a shell script, and gives a client. */
function testScript(name, fn, programs = []) {
  for (const driver of REAL_DRIVERS) {
    const missing = [
      driver === "linux" ? needs.linux() : needs.unix(),
      ...programs.map(needs.program),
    ];
    testWith(missing, `${name} [${driver}]`, async () => {
      const log = [];
      const context = createContext({ driver, log: (_level, line) => log.push(line) });
      const start = async (source, options) => {
        const fetch = cgi({ command: "/bin/sh", args: ["-c", source], ...options });
        const { port } = await serve({ context, port: 0, fetch });
        const request = async (...args) =>
          (await connect(`http://127.0.0.1:${port}`, { context })).fetch(...args);
        return Object.assign(request, { port });
      };
      try {
        await within(60_000, fn({ start, log, context }));
      } finally {
        await context.close({ signal: AbortSignal.abort() });
      }
    });
  }
}

/** The state of a process as `ps` gives it: empty once it has been reaped, and Z before that. */
async function stateOf(pid) {
  return (await run("ps", ["-o", "stat=", "-p", pid])).stdout.trim();
}

async function firstLine(response) {
  const reader = response.body.getReader();
  return { reader, words: new TextDecoder().decode((await reader.read()).value).trim().split(" ") };
}

async function environment(response) {
  const lines = (await response.text()).trim().split("\n");
  return Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));
}

testScript("a script gets the request's variables and nothing else", async ({ start }) => {
  const request = await start(`${TEXT} env`, {
    scriptName: "/bin/app/",
    documentRoot: "/srv",
    env: (request) => ({ REMOTE_USER: request.headers.get("x-user") }),
  });
  const env = await environment(
    await request("/bin/app/caf%C3%A9%20$(x)/100%?a=%20;`b`", {
      method: "POST",
      body: "12345",
      headers: {
        "content-type": "text/x",
        "x-user": "ann",
        "x_user": "root",
        "x-name": "caf\xc3\xa9",
        "proxy": "http://127.0.0.1:1",
        "authorization": "Basic eA==",
      },
    }),
  );
  const expected = {
    GATEWAY_INTERFACE: "CGI/1.1",
    SERVER_PROTOCOL: "HTTP/1.1",
    SERVER_NAME: "127.0.0.1",
    SERVER_PORT: `${request.port}`,
    REQUEST_METHOD: "POST",
    SCRIPT_NAME: "/bin/app",
    PATH_INFO: "/café $(x)/100%",
    PATH_TRANSLATED: "/srv/café $(x)/100%",
    QUERY_STRING: "a=%20;`b`",
    CONTENT_LENGTH: "5",
    CONTENT_TYPE: "text/x",
    REMOTE_ADDR: "127.0.0.1",
    REMOTE_USER: "ann",
    HTTP_X_USER: "ann",
    HTTP_X_NAME: "café",
    HTTP_PROXY: undefined,
    HTTP_AUTHORIZATION: undefined,
    HOME: undefined,
  };
  for (const [name, value] of Object.entries(expected)) assert.equal(env[name], value, name);
});

testScript("a path that is not the script's, or climbs out, is refused", async ({ start }) => {
  const request = await start(TEXT, { scriptName: "/app" });
  const statuses = {
    "/app": 200,
    "/apple": 404,
    "/app/..%2fx": 400,
    "/app/%00": 400,
    "/app/%ff": 400,
  };
  for (const [path, status] of Object.entries(statuses)) {
    assert.equal((await request(path)).status, status, path);
  }
});

testScript("input and output are streamed, both at once", async ({ start, context }) => {
  const { port } = await start(`${TEXT} cat`, { unknownLength: "stream" });
  const peer = await Peer.dial({ context, port });
  peer.send("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n");
  for (const word of ["first", "again"]) {
    peer.send(`5\r\n${word}\r\n`);
    await peer.readThrough(word);
  }
  peer.send("0\r\n\r\n");
  await peer.readThrough("\r\n0\r\n\r\n");
});

testScript("10 MB pass through unchanged, or go unread", async ({ start }) => {
  const body = Uint8Array.from({ length: 10e6 }, (_, at) => at % 251);
  const echo = await (await start(`${TEXT} cat`))("/", { method: "POST", body });
  assert.deepEqual(await echo.bytes(), body);
  const deaf = await (await start(`${TEXT} printf ok`))("/", { method: "POST", body });
  assert.equal(await deaf.text(), "ok");
});

function chunked(...parts) {
  const body = ReadableStream.from(parts).pipeThrough(new TextEncoderStream());
  return { method: "POST", body };
}

const BY_LENGTH = `${TEXT} head -c "$CONTENT_LENGTH"`;

testScript("a script that goes by CONTENT_LENGTH gets a chunked body", async ({ start }) => {
  const request = await start(BY_LENGTH);
  const large = Array.from({ length: 60 }, (_, at) => `${at},`.repeat(33_333));
  for (const parts of [["ab", "c"], large]) {
    assert.ok(await (await request("/", chunked(...parts))).text() === parts.join(""));
  }
});

testScript("the body of a GET reaches the script too", async ({ start, context }) => {
  const peer = await Peer.dial({ context, port: (await start(BY_LENGTH)).port });
  peer.send("GET / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nfirst");
  await peer.readThrough("first");
  peer.send("GET / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n");
  peer.send("5\r\nagain\r\n0\r\n\r\n");
  await peer.readThrough("again");
});

testScript("a spooled body has a limit, and leaves no file", async ({ start, log }) => {
  using folder = scratch();
  const limits = { maxBufferedBody: 4, maxSpooledBody: 10 };
  const request = await start(BY_LENGTH, { ...limits, tempDir: folder.path });
  assert.equal(await (await request("/", chunked("123", "456", "7890"))).text(), "1234567890");
  assert.equal((await request("/", chunked("123456", "78901"))).status, 413);
  assert.deepEqual([...Deno.readDirSync(folder.path)], []);
  const lost = await start(BY_LENGTH, { ...limits, tempDir: `${folder.path}/absent` });
  assert.equal((await lost("/", chunked("123", "456"))).status, 500);
  assert.match(log.join(), /"maxSpooledBody".*"tempDir"/);
});

testScript("a chunked body that never ends gives its place up", async ({ start, context }) => {
  const request = await start(BY_LENGTH, { timeout: 500, maxProcesses: 1 });
  const peer = await Peer.dial({ context, port: request.port });
  peer.send("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n");
  await peer.readThrough("HTTP/1.1 408");
  await until(async () => (await request("/", chunked("x"))).status === 200);
});

testWith(
  [needs.unix()],
  "with no leave to spool, a large body is refused and the log says why",
  async () => {
    await using child = script(
      `import { cgi } from "@netrole/cgi";
    const handler = cgi({ command: "/bin/cat", maxBufferedBody: 2 });
    const request = new Request("http://localhost/", { method: "POST", body: "abc" });
    console.log((await handler(request)).status);`,
      ["--allow-run=/bin/cat"],
    );
    const { stdout, stderr } = await child.exited;
    assert.equal(stdout, "413\n", stderr);
    assert.match(stderr, /--allow-write=\/tmp/);
  },
);

testScript(
  "a script never sees the end of a body that was cut",
  async ({ start, log, context }) => {
    const source = "trap 'echo ended >&2; exit' TERM; echo reading >&2; cat; echo whole >&2";
    const peer = await Peer.dial({ context, port: (await start(source)).port });
    peer.send("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nA: b");
    await until(() => log.includes("cgi sh: reading"));
    peer.wsi.abort();
    await until(() => log.includes("cgi sh: ended"));
    assert.ok(!log.includes("cgi sh: whole"));
  },
);

testScript("a script waits for a client that does not read", async ({ start, log }) => {
  const request = await start(`${TEXT} head -c 60000000 /dev/zero; echo written >&2`);
  const response = await request("/");
  await delay(300);
  assert.deepEqual(log, []);
  assert.equal((await response.bytes()).length, 60e6);
});

testScript("Status and Location decide the response", async ({ start }) => {
  const source = 'printf "%s\\n\\nbody" "$HTTP_X"';
  const localRedirect = (request) =>
    new Response(`${request.method} ${new URL(request.url).search}`);
  const request = await start(source, { localRedirect });
  const ask = async (x, method = "POST") => {
    const response = await request("/", { method, headers: { x } });
    return [response.status, response.headers.get("location"), await response.text()];
  };
  assert.deepEqual(await ask("Status: 418 Teapot"), [418, null, "body"]);
  assert.deepEqual(await ask("Status: 304"), [304, null, ""]);
  assert.deepEqual(await ask("Status: 200", "HEAD"), [200, null, ""]);
  assert.deepEqual(await ask("Content-Length: 2"), [200, null, "bo"]);
  assert.deepEqual(await ask("Location: http://localhost/"), [302, "http://localhost/", "body"]);
  assert.deepEqual(await ask("Location: /there?q"), [200, null, "GET ?q"]);
});

testScript("local redirects cannot go round for ever", async ({ context, log }) => {
  const args = ["Location: /again\\n\\n"];
  const handler = cgi({ context, command: "printf", args, localRedirect: (...a) => handler(...a) });
  assert.equal((await handler(new Request("http://localhost/"))).status, 502);
  assert.match(log[0], /more than 10 local redirects/);
});

testScript("a timeout ends the whole group, even one that ignores SIGTERM", async (given) => {
  const source = "trap '' TERM; sleep 100 & echo $$ $! >&2; wait";
  const response = await (await given.start(source, { timeout: 300 }))("/");
  assert.equal(response.status, 504);
  const [, leader, child] = given.log[0].match(/(\d+) (\d+)/);
  await until(async () => await stateOf(leader) === "" && /^(Z|$)/.test(await stateOf(child)));
  assert.match(given.log[1], /300 ms. "timeout" sets the limit/);
}, ["ps"]);

testScript("output that is cut short does not look whole", async ({ start }) => {
  const cases = [
    [`${TEXT} echo part; sleep 100`, { timeout: 300 }],
    [`${TEXT} echo part; sleep 0.1; kill -9 $$`],
    ["printf 'Content-Length: 9\\n\\npart'"],
  ];
  for (const script of cases) {
    const request = await start(...script);
    await assert.rejects(async () => {
      const response = await request("/");
      assert.equal(response.status, 200);
      await response.text();
    });
  }
});

testScript("a script ends when its client leaves, and is reaped", async ({ start }) => {
  const { reader, words } = await firstLine(await (await start(`${TEXT} echo $$; sleep 100`))("/"));
  await reader.cancel();
  await until(async () => await stateOf(words[0]) === "");
}, ["ps"]);

testScript("a script may work on after its response", async ({ start, log }) => {
  const request = await start(`${TEXT} printf ok; exec >&-; sleep 0.3; echo after >&2`);
  assert.equal(await (await request("/")).text(), "ok");
  await until(() => log.includes("cgi sh: after"));
});

testScript("closing the context leaves no script behind", async ({ start, context }) => {
  const { words } = await firstLine(await (await start(`${TEXT} echo $$; sleep 100`))("/"));
  await context.close({ timeout: 50 });
  assert.equal(await stateOf(words[0]), "");
}, ["ps"]);

testScript("standard error goes to the log by lines, up to a limit", async ({ start, log }) => {
  const source = `printf 'one\\r\\n\\033[2Jtwo\\n' >&2; head -c 999999 /dev/zero | tr '\\0' x >&2`;
  const request = await start(`${source}; ${TEXT} exit 3`, { maxStderr: 15 });
  assert.equal((await request("/")).status, 200);
  await until(() => log.length === 5);
  assert.deepEqual(log.slice(0, 3), ["cgi sh: one", "cgi sh: \\u001b[2Jtwo", "cgi sh: xx"]);
  assert.match(log.slice(3).join(), /"maxStderr".*exited with code 3/);
});

testScript("a failure is told to the log, and not to the client", async ({ start, log }) => {
  const response = await (await start("echo secret"))("/");
  assert.deepEqual([response.status, await response.text()], [502, "Bad Gateway\n"]);
  assert.equal((await (await start("", { command: "/no/such" }))("/")).status, 500);
  assert.match(log.join(), /"secret".*Cannot run \/no\/such/);
});

testScript("requests past maxProcesses get 503 until a script ends", async ({ start }) => {
  const request = await start(`${TEXT} echo $$; sleep 100`, { maxProcesses: 1 });
  const { reader } = await firstLine(await request("/"));
  assert.equal((await request("/")).status, 503);
  await reader.cancel();
  await until(async () => (await request("/")).status === 200);
});

testWith([needs.unix()], "it runs under Deno.serve, allowed one program only", async () => {
  using folder = scratch();
  const command = `${folder.path}/hello.cgi`;
  Deno.writeTextFileSync(command, `#!/bin/sh\n${TEXT} ls; echo $REMOTE_ADDR`, { mode: 0o755 });
  await using child = script(
    `import { cgi } from "@netrole/cgi";
    const handler = cgi({ command: "${command}" });
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
    console.log(await (await fetch("http://127.0.0.1:" + server.addr.port)).text());`,
    ["--allow-net=127.0.0.1", `--allow-run=${command}`],
  );
  const { code, stdout } = await child.exited;
  assert.deepEqual([code, stdout], [0, "hello.cgi\n127.0.0.1\n\n"], child.stderr);
});

Deno.test("bad options are refused before any request", () => {
  assert.throws(() => cgi({}), /"command" must be a path/);
  assert.throws(() => cgi({ command: "x", scriptName: "app" }), /starts with "\/"/);
  assert.throws(() => cgi({ command: "x", env: { PORT: 80 } }), /"PORT"/);
});
