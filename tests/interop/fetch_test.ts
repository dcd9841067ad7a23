import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createClient, timings } from "@netrole/fetch";
import { formParts, responseInfo } from "@netrole/http";
import { serve } from "@netrole/hono";
import { Authority } from "../support/certificates.ts";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, run, scratch } from "../support/processes.ts";

const authority = new Authority();
const CONTENT = Buffer.from(randomBytes(600_000).toString("hex"));
const LOOPBACK = { hostname: "127.0.0.1", port: 0, onListen() {} };

/** Starts a server on a folder that holds `a.txt`. `command` gives its program and arguments. */
async function start(command) {
  const stack = new AsyncDisposableStack();
  const { path } = stack.use(scratch());
  const files = authority.issueFiles(path), port = freePort();
  writeFileSync(`${path}/a.txt`, CONTENT);
  const child = stack.use(new Child(...command({ path, port, ...files })));
  await listening(port);
  return Object.assign(stack, { path, child, ca: files.ca, url: `https://127.0.0.1:${port}` });
}

const nghttpd = ({ path, port, key, cert }) => [
  "nghttpd",
  ["--address=127.0.0.1", "--echo-upload", "-d", path, `${port}`, key, cert],
];

function nginx({ path, port, key, cert }) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  writeFileSync(
    `${path}/nginx.conf`,
    `daemon off; master_process off; pid ${path}/pid; events {}
     http {
       ${temporary.map((name) => `${name}_temp_path ${path}/${name};`).join(" ")}
       access_log off; gzip on; gzip_types text/plain; keepalive_requests 7;
       server {
         listen 127.0.0.1:${port} ssl http2; root ${path};
         ssl_certificate ${cert}; ssl_certificate_key ${key};
         location /old { return 301 /a.txt; }
       }
     }`,
  );
  return ["nginx", ["-e", "stderr", "-p", path, "-c", `${path}/nginx.conf`]];
}

for (const version of ["1.1", "2"]) {
  testOn(REAL_DRIVERS, `nginx over HTTP/${version}, closing after 7 requests`, async (t) => {
    await using server = await start(nginx);
    await using client = createClient({ context: t.context, version, tls: { ca: authority.cert } });
    const response = await client.fetch(`${server.url}/old`);
    assert.ok(CONTENT.equals(await response.bytes()));
    assert.equal(response.url, `${server.url}/a.txt`);
    assert.ok(responseInfo(response).rawHeaders.some(([, value]) => value === "gzip"));
    const ranges = Array.from({ length: 120 }, async (_, at) => {
      const headers = { range: `bytes=${at}-${at + 9}` };
      const text = await (await client.fetch(`${server.url}/a.txt`, { headers })).text();
      assert.equal(text, CONTENT.toString("latin1", at, at + 10));
    });
    await Promise.all(ranges);
  }, [needs.program("nginx")]);
}

testOn(REAL_DRIVERS, "nghttpd echoes uploads that share one connection", async ({ context }) => {
  await using server = await start(nghttpd);
  await using client = createClient({ context, tls: { ca: authority.cert } });
  const responses = await Promise.all(Array.from({ length: 5 }, async () => {
    const body = ReadableStream.from([CONTENT]);
    const response = await client.fetch(`${server.url}/a.txt`, { method: "POST", body });
    assert.ok(CONTENT.equals(await response.bytes()));
    return response;
  }));
  assert.equal(responses.filter((it) => !timings(it).reused).length, 1);
}, [needs.program("nghttpd")]);

testOn(REAL_DRIVERS, "Deno.serve reads our forms, and each step is timed", async ({ context }) => {
  await using server = Deno.serve({ ...LOOPBACK, ...authority.issue() }, async (request) => {
    return new Response((await request.formData()).get("file"));
  });
  for (const version of ["1.1", undefined]) {
    await using client = createClient({ context, version, tls: { ca: authority.cert } });
    const body = new FormData();
    body.append("file", new Blob([CONTENT]), "a.txt");
    const url = `https://localhost:${server.addr.port}`;
    const response = await client.fetch(url, { method: "POST", body });
    assert.ok(CONTENT.equals(await response.bytes()));
    assert.equal(responseInfo(response).version, version ?? "2");
    const { dns, connect, tls, firstByte, total } = timings(response);
    assert.ok(dns >= 0 && connect >= 0 && tls > 0 && firstByte > 0 && total >= tls + firstByte);
  }
});

testOn(["portable"], "curl's forms are parsed", async ({ context }) => {
  const fetch = async (request) => {
    const parts = [];
    for await (const part of formParts(request)) parts.push([part.name, await part.text()]);
    return Response.json(parts);
  };
  const { port } = await serve({ context, port: 0, fetch });
  for (const flag of ["-F", "--data-urlencode"]) {
    const { stdout } = await run("curl", ["-s", flag, "a=é &+", flag, "b=2", `127.0.0.1:${port}`]);
    assert.deepEqual(JSON.parse(stdout), [["a", "é &+"], ["b", "2"]]);
  }
}, [needs.program("curl")]);

const app = (...args) => run(Deno.execPath(), appArgs("fetch", args));

testWith([needs.program("nghttpd")], "the app downloads files over one connection", async () => {
  await using server = await start(nghttpd);
  const url = `${server.url}/a.txt`, names = ["x", "y", "z"].map((it) => `${server.path}/${it}`);
  const flags = ["--cacert", server.ca, "--timing", ...names.flatMap((name) => ["-o", name])];
  const { code, stderr } = await app(...flags, url, url, url);
  assert.equal(code, 0, stderr);
  assert.deepEqual(
    stderr.match(/reused=\w+/g).sort().join(),
    "reused=false,reused=true,reused=true",
  );
  for (const name of names) assert.ok(CONTENT.equals(readFileSync(name)));
  const echoed = await app("--cacert", server.ca, "-d", `@${server.path}/a.txt`, url);
  assert.equal(echoed.stdout, CONTENT.toString());
});

Deno.test("the app sends what its flags say, and exits 2 on a bad one", async () => {
  await using server = Deno.serve(LOOPBACK, async (request) => {
    return new Response(`${request.method} ${request.headers.get("a")} ${await request.text()}`);
  });
  const url = `127.0.0.1:${server.addr.port}`;
  const { stdout } = await app("-X", "PUT", "-H", "A: b", "-d", "x=1", "-d", "y=2", url);
  assert.equal(stdout, "PUT b x=1&y=2");
  assert.equal((await app("-H", "nonsense", url)).code, 2);
});

testWith([needs.unix()], "a download that fails or is interrupted leaves no file", async () => {
  using folder = scratch();
  const stall = () => new ReadableStream({ start: (it) => it.enqueue(CONTENT) });
  const fetch = ({ url }) => new Response(stall(), { status: url.endsWith("404") ? 404 : 200 });
  await using server = await serve({ port: 0, fetch });
  const url = `127.0.0.1:${server.port}`, file = `${folder.path}/file`;
  writeFileSync(file, "old");
  assert.match((await app("-o", file, `${url}/404`)).stderr, /^fetch: .* answered 404\.\n$/);
  for (const end of [(child) => child.kill("SIGTERM"), () => server.close({ timeout: 1 })]) {
    await using child = new Child(Deno.execPath(), appArgs("fetch", ["-o", file, url]));
    await until(() => readdirSync(folder.path).length === 2);
    end(child);
    assert.equal((await child.exited).code, 1);
    assert.deepEqual([readdirSync(folder.path), readFileSync(file, "utf8")], [["file"], "old"]);
  }
});

testWith([needs.unix()], "the app shows a certificate by TLS on a Unix socket", async () => {
  using folder = scratch();
  const path = `${folder.path}/socket`, { ca, cert, key } = authority.issueFiles(folder.path);
  const fetch = async (request, { version, tls }) =>
    new Response(`${version} ${tls.serverName} ${!!tls.peerCertificate} ${await request.text()}`);
  const tls = { ...authority.issue(), ca: authority.cert };
  await using _server = await serve({ path, tls, fetch });
  const flags = ["--unix-socket", path, "--cacert", ca], own = ["--cert", cert, "--key", key];
  for (const version of ["1.1", "2"]) {
    const args = [...flags, ...own, "--http", version, "-d", "@-", "-O", "https://localhost/a?b"];
    const options = { input: "piped", cwd: folder.path };
    const { stderr } = await run(Deno.execPath(), appArgs("fetch", args), options);
    assert.equal(stderr, "");
    assert.equal(readFileSync(`${folder.path}/a`, "utf8"), `${version} localhost true piped`);
  }
  assert.match((await app(...flags, ...own, "https://other.test/")).stderr, /another name/);
  assert.equal((await app(...flags, "https://localhost/")).code, 1);
});

Deno.test("the app keeps a file that is not modified, and gives up at --timeout", async () => {
  using folder = scratch();
  const fetch = ({ url }) =>
    url.endsWith("304") ? new Response(null, { status: 304 }) : new Response(new ReadableStream());
  await using server = await serve({ port: 0, fetch });
  const url = `127.0.0.1:${server.port}`, file = `${folder.path}/file`;
  writeFileSync(file, "old");
  assert.equal((await app("-o", file, "-H", 'If-None-Match: "a"', `${url}/304`)).code, 0);
  assert.match((await app("-o", file, "--timeout", "100", url)).stderr, /took over 100 ms/);
  assert.deepEqual([readdirSync(folder.path), readFileSync(file, "utf8")], [["file"], "old"]);
  assert.equal((await app("--cacert", "", url)).code, 1);
});
