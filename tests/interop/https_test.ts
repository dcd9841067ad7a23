import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { WebSocket, WebSocketServer } from "ws";
import { connect as connectHttp, serve as serveHttp } from "@netrole/h1";
import { connect, serve } from "@netrole/ws";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { Peer } from "../support/peer.ts";
import { appArgs, Child, run, scratch } from "../support/processes.ts";
import { authority, ca, identity } from "../support/tls.ts";

const CURL = [needs.linux(), needs.program("curl")];
const LARGE = randomBytes(5_000_000);

const curl = (...args) => run("curl", ["-sS", "--noproxy", "*", ...args]);
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

testOn(
  REAL_DRIVERS,
  "curl is served over https, and over http on the same port",
  async ({ context }) => {
    using folder = scratch();
    const files = authority.issueFiles(folder.path, { names: ["device-7"] });
    const { port } = await serveHttp({
      context,
      port: 0,
      tls: { ...identity, ca, clientCertificate: "optional" },
      allowPlain: true,
      fetch: ({ url }, { tls }) =>
        new Response(`${url} ${tls?.alpn} ${tls?.peerCertificate?.subject}`),
    });
    const [secure, plain] = ["https", "http"].map((scheme) => `${scheme}://127.0.0.1:${port}/`);
    const trust = ["--cacert", files.ca];
    assert.equal((await curl(...trust, secure)).stdout, `${secure} http/1.1 undefined`);
    const known = await curl(
      ...trust,
      "--cert",
      files.cert,
      "--key",
      files.key,
      "--no-alpn",
      secure,
    );
    assert.equal(known.stdout, `${secure} undefined CN=device-7`);
    assert.equal((await curl(plain)).stdout, `${plain} undefined undefined`);
    assert.equal((await curl(secure)).code, 60);
  },
  CURL,
);

testOn(REAL_DRIVERS, "curl uploads and downloads megabytes over https", async ({ context }) => {
  using folder = scratch();
  const files = authority.issueFiles(folder.path);
  const [sent, received] = ["sent", "received"].map((name) => `${folder.path}/${name}`);
  Deno.writeFileSync(sent, LARGE);
  const fetch = async (request) => new Response(new Blob([await request.bytes()]).stream());
  const { port } = await serveHttp({ context, port: 0, tls: identity, fetch });
  // In HTTP/1.0 only the close ends this body, and curl fails if that has no close_notify.
  for (const how of [["--http1.1"], ["--http1.0", "--no-alpn", "--tls-max", "1.2"]]) {
    const url = `https://127.0.0.1:${port}/`;
    const { code, stderr } = await curl(
      "--cacert",
      files.ca,
      ...how,
      "-T",
      sent,
      "-o",
      received,
      url,
    );
    assert.deepEqual([code, stderr], [0, ""]);
    assert.equal(sha256(Deno.readFileSync(received)), sha256(LARGE));
  }
}, CURL);

testOn(REAL_DRIVERS, "npm ws talks to a wss server", async ({ context }) => {
  const message = (socket, data) => socket.send(data);
  const { port } = await serve({ context, port: 0, tls: identity, message });
  const client = new WebSocket(`wss://localhost:${port}/`, { ca, family: 4 });
  await once(client, "open");
  for (const sent of [Buffer.from("hello"), LARGE]) {
    client.send(sent);
    assert.equal(sha256((await once(client, "message"))[0]), sha256(sent));
  }
  client.close(1000);
  assert.equal((await once(client, "close"))[0], 1000);
});

testOn(REAL_DRIVERS, "the clients talk to node:https and npm ws", async ({ context }) => {
  const server = createServer(identity, (_request, response) => response.end(LARGE));
  new WebSocketServer({ server }).on("connection", (socket) => {
    socket.on("message", (data) => socket.send(data));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const host = `127.0.0.1:${server.address().port}`;
  try {
    await using http = await connectHttp(`https://${host}`, { context, tls: { ca } });
    assert.equal(sha256(await (await http.fetch("/")).bytes()), sha256(LARGE));
    await using socket = await connect(`wss://${host}`, { context, tls: { ca } });
    socket.send(LARGE);
    const { value } = await socket[Symbol.asyncIterator]().next();
    assert.equal(sha256(value), sha256(LARGE));
    await assert.rejects(connect(`wss://${host}`, { context }), { code: "certificate_untrusted" });
  } finally {
    server.close();
  }
});

testOn(
  REAL_DRIVERS,
  "a body that ends at the close is whole only after close_notify",
  async ({ context }) => {
    const { port, accept } = await Peer.listen({ context, tls: identity });
    const fetchUntil = async (end) => {
      const http = await connectHttp(`https://127.0.0.1:${port}`, { context, tls: { ca } });
      const [responding, server] = [http.fetch("/"), await accept()];
      await server.readThrough("\r\n\r\n");
      server.send("HTTP/1.0 200 OK\r\n\r\nall of it");
      const response = await responding;
      end(server.wsi);
      return await response.text();
    };
    assert.equal(await fetchUntil((wsi) => wsi.close()), "all of it");
    await assert.rejects(fetchUntil((wsi) => wsi.parent.close()));
  },
);

testWith(CURL, "client-server serves https and wss with --cert and --key", async () => {
  using folder = scratch();
  const [files, other] = [authority.issueFiles(folder.path), authority.issueFiles(folder.path)];
  const app = (...args) => appArgs("client-server", ["--port", "0", "--cert", files.cert, ...args]);
  await using server = new Child(Deno.execPath(), app("--key", files.key));
  const [, host] = await server.waitFor(/Listening on https:\/\/(\S+)/);
  assert.match(
    (await curl("--cacert", files.ca, `https://${host}/hello`)).stdout,
    /^Hello, world!/,
  );
  const client = new WebSocket(`wss://${host}/echo`, { ca });
  await once(client, "open");
  client.send("again");
  assert.equal(String((await once(client, "message"))[0]), "again");
  client.close();
  await once(client, "close");

  assert.equal((await run(Deno.execPath(), app())).code, 2);
  for (const [key, cause] of [[other.key, /does not match/], ["absent.pem", /absent\.pem/]]) {
    const { code, stderr } = await run(Deno.execPath(), app("--key", key));
    assert.deepEqual([code, stderr.trim().split("\n").length], [1, 1]);
    assert.match(stderr, cause);
  }
});
