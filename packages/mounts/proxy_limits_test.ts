import assert from "node:assert/strict";
import { connect, h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen } from "@netrole/net";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { reverseProxy } from "./mod.ts";

const MEMORY = ["memory"];
const GET = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
const CHUNKED = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n";

/** A proxy between a scripted client and a scripted upstream. `wrap` is a middleware. */
async function between(context, { wrap = (it) => it, maxBodySize, ...options } = {}) {
  const origin = await Peer.listen({ context });
  const fetch = wrap(reverseProxy(`http://127.0.0.1:${origin.port}/base`, options));
  const roles = [h2({ fetch, maxBodySize }), h1({ fetch, maxBodySize })];
  const { port } = await listen({ context, port: 0, roles });
  const asked = async () => {
    const upstream = await origin.accept();
    return Object.assign(upstream, { head: await upstream.readThrough("\r\n\r\n") });
  };
  const client = await Peer.dial({ context, port });
  return { client, asked, port, url: `http://127.0.0.1:${port}` };
}

testOn(ALL_DRIVERS, "trailers pass both ways, less what a head may not pass", async (on) => {
  const { client, asked } = await between(on.context);
  client.send(`${CHUNKED}Trailer: x-sum\r\n\r\n1\r\na\r\n`);
  const upstream = await asked();
  client.send("0\r\nX-Sum: 1\r\nX-Forwarded-For: 192.0.2.1\r\nHost: b\r\n");
  client.send("Authorization: c\r\nProxy-Authorization: d\r\n\r\n");
  assert.equal(await upstream.readThrough("\r\n\r\n"), "1\r\na\r\n0\r\nX-Sum: 1\r\n\r\n");
  upstream.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n");
  upstream.send("1\r\nb\r\n0\r\nKeep-Alive: 1\r\nX-Sum: 2\r\n\r\n");
  assert.match(await client.readThrough("X-Sum: 2\r\n\r\n"), /\r\nb\r\n0\r\nX-Sum/);
});

testOn(MEMORY, "a request past the queue gets 503, and the rest are served", async (on) => {
  const { client, asked, port } = await between(on.context, { maxConnections: 1, maxQueued: 1 });
  client.send(GET);
  const upstream = await asked();
  const [second, third] = [
    await Peer.dial({ context: on.context, port }),
    await Peer.dial({ context: on.context, port }),
  ];
  second.send(GET);
  await on.network.idle();
  third.send(GET);
  assert.match(await third.readThrough(").\n"), /^HTTP\/1.1 503 [^]*queue_full/);
  for (const served of [client, second]) {
    upstream.send("HTTP/1.1 204 No Content\r\n\r\n");
    assert.match(await served.readThrough("\r\n\r\n"), /^HTTP\/1.1 204/);
  }
});

testOn(MEMORY, "a client that leaves gives up its place in the queue", async (on) => {
  const { context, network } = on;
  const { client, asked, port } = await between(context, { maxConnections: 1, maxQueued: 1 });
  client.send(GET);
  const upstream = await asked();
  for (const path of ["/left", "/stayed"]) {
    const other = await Peer.dial({ context, port });
    other.send(GET.replace("/", path));
    await network.idle();
    if (path === "/left") await (other.wsi.abort(), network.idle());
  }
  upstream.send("HTTP/1.1 204 No Content\r\n\r\n");
  assert.match(await upstream.readThrough("\r\n\r\n"), /^GET \/base\/stayed /);
});

testOn(
  MEMORY,
  "a body that is too large is the client's fault, and is cut upstream",
  async (on) => {
    const { client, asked } = await between(on.context, { maxBodySize: 4 });
    client.send(`${CHUNKED}\r\n1\r\na\r\n`);
    const upstream = await asked();
    client.send("5\r\nbcdef\r\n0\r\n\r\n");
    assert.match(await client.readThrough("\r\n\r\n"), /^HTTP\/1.1 413/);
    await until(() => upstream.reason);
  },
);

testOn(MEMORY, "a 205 goes on without the content that it may not have", async ({ context }) => {
  const { client, asked } = await between(context);
  client.send(GET);
  (await asked()).send("HTTP/1.1 205 Reset Content\r\nContent-Length: 2\r\n\r\nhi");
  assert.match(await client.readThrough("\r\n\r\n"), /^HTTP\/1.1 205/);
});

testOn(MEMORY, "an empty page that is said to be in gzip stays an empty page", async (on) => {
  const { url, asked } = await between(on.context);
  const response = (await connect(url, { context: on.context })).fetch("/");
  (await asked()).send(
    "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Encoding: gzip\r\n",
    "Content-Length: 0\r\n\r\n",
  );
  assert.equal(await (await response).text(), "");
});

testOn(MEMORY, "a response that a middleware drops frees its connection", async ({ context }) => {
  const wrap = (proxy) => async (request) => new Response(`${(await proxy(request)).status}`);
  const { client, asked } = await between(context, { wrap });
  client.send(GET);
  const upstream = await asked();
  upstream.send("HTTP/1.1 404 Not Found\r\nContent-Length: 999999\r\n\r\n", "x".repeat(99_999));
  await client.readThrough("\r\n\r\n404");
  await until(() => upstream.reason, 2000);
});

testOn(MEMORY, "a dot segment with parameters does not leave the upstream's path", async (on) => {
  const { client } = await between(on.context, { headerTimeout: 1 });
  for (const path of ["/..;/admin", "/%2e%2e;x/admin", "/..%3b/admin"]) {
    client.send(GET.replace("/", path));
    await on.network.advance(2000);
    assert.match(await client.readThrough(".\n"), /^HTTP\/1.1 400/, path);
  }
});

testOn(MEMORY, "Early Hints reach the client ahead of the response", async ({ context }) => {
  const { client, asked } = await between(context);
  client.send(GET);
  (await asked()).send(
    "HTTP/1.1 103 Early Hints\r\nLink: </base/a.css>\r\nKeep-Alive: 1\r\n\r\n",
    "HTTP/1.1 204 No Content\r\n\r\n",
  );
  assert.equal(
    await client.readThrough("\r\n\r\n"),
    "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n",
  );
});
