import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { responseInfo } from "@netrole/http";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { connect, serve } from "./mod.ts";

const MEMORY = ["memory"];
const ok = (body) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

async function pair(context, options) {
  const { port, accept } = await Peer.listen({ context });
  const client = await connect(`http://127.0.0.1:${port}`, { context, ...options });
  const peer = await accept();
  const ask = async (answer, init) => {
    const response = client.fetch("/", init);
    await peer.readThrough("\r\n\r\n");
    peer.send(answer);
    return response;
  };
  return { client, peer, ask };
}

testOn(ALL_DRIVERS, "HEAD, 204 and 304 await no body, and the connection is reused", async (t) => {
  const { ask } = await pair(t.context);
  for (const [method, status] of [["HEAD", 200], ["GET", 204], ["GET", 304]]) {
    const response = await ask(`HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`, { method });
    assert.deepEqual([response.status, response.body], [status, null]);
  }
  assert.equal(await (await ask(ok("hello"))).text(), "hello");
});

testOn(MEMORY, "interim responses, chunks and trailers are reported", async ({ context }) => {
  const { ask } = await pair(context);
  const interim = [];
  const response = await ask(
    "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" +
      "2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n",
    { onInterim: (status, headers) => interim.push([status, headers.get("link")]) },
  );
  assert.equal(await response.text(), "hi");
  assert.deepEqual(interim, [[103, "</a>"]]);
  assert.deepEqual(responseInfo(response).trailers, [["X-Sum", "7"]]);
});

testOn(MEMORY, "an old device's response is understood", async ({ context }) => {
  const { ask, peer, client } = await pair(context);
  const response = await ask("HTTP/1.0 200\nX-Long: a\n  b\n\nuntil the close");
  peer.wsi.close();
  assert.deepEqual([response.headers.get("x-long"), await response.text()], [
    "a b",
    "until the close",
  ]);
  await assert.rejects(client.fetch("/"), { code: "not_sent" });
});

testOn(MEMORY, "a body that is cut short is an error", async ({ context }) => {
  const { ask, peer } = await pair(context);
  const response = await ask(ok("hello").slice(0, -1));
  peer.wsi.close();
  await assert.rejects(response.text(), { code: "closed_early" });
});

testOn(MEMORY, "ambiguous framing, and what is not HTTP, are errors", async ({ context }) => {
  for (
    const answer of [
      "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
      "HTTP/1.1 101 X\r\nUpgrade: x\r\nConnection: upgrade\r\n\r\n",
      "SSH-2.0-x\r\n\r\n",
    ]
  ) await assert.rejects((await pair(context)).ask(answer), { code: "bad_message" });
});

testOn(MEMORY, "only idempotent requests are pipelined", async ({ context, network }) => {
  const { client, peer } = await pair(context, { pipeline: 4 });
  const responses = ["GET", "GET", "POST", "GET"].map((method) => client.fetch("/", { method }));
  for (
    const [expected, answer] of [["GET,GET", ok("0") + ok("1")], ["POST", ok("2")], [
      "GET",
      ok("3"),
    ]]
  ) {
    await network.idle();
    assert.equal(String(String(peer.take()).match(/^[A-Z]+(?= \/)/gm)), expected);
    peer.send(answer);
  }
  assert.deepEqual(await Promise.all(responses.map(async (it) => (await it).text())), [..."0123"]);
});

testOn(
  MEMORY,
  "with Expect, the body waits for 100 or for a second",
  async ({ context, network }) => {
    const { client, peer } = await pair(context);
    for (
      const release of [
        () => peer.send("HTTP/1.1 100 Continue\r\n\r\n"),
        () => network.advance(1000),
      ]
    ) {
      const response = client.fetch("/", {
        method: "PUT",
        body: "hi",
        headers: { expect: "100-continue" },
      });
      assert.match(await peer.readThrough("\r\n\r\n"), /content-length: 2/);
      await network.idle();
      assert.equal(peer.text, "");
      await release();
      await peer.readThrough("hi");
      peer.send(ok(""));
      await response;
    }
  },
);

testOn(
  MEMORY,
  "silence times out, and an abort cuts the connection",
  async ({ context, network }) => {
    const silent = await pair(context, { headerTimeout: 1000 });
    await Promise.all([
      assert.rejects(silent.client.fetch("/"), /headerTimeout/),
      network.advance(1100),
    ]);
    const stalled = await pair(context, { bodyTimeout: 1000 });
    const response = await stalled.ask(ok("hello").slice(0, -1));
    await Promise.all([assert.rejects(response.text(), /bodyTimeout/), network.advance(1100)]);
    const { ask, peer } = await pair(context);
    const controller = new AbortController();
    const text = (await ask(ok("hello").slice(0, -1), { signal: controller.signal })).text();
    controller.abort();
    await assert.rejects(text, { name: "AbortError" });
    await until(() => peer.reason);
  },
);

testOn(ALL_DRIVERS, "a body streams both ways at once, with trailers", async ({ context }) => {
  let trailers;
  const server = await serve({
    context,
    port: 0,
    fetch: (
      request,
      info,
    ) => (info.completed.then(() => trailers = info.trailers), new Response(request.body)),
  });
  await using client = await connect(`http://127.0.0.1:${server.port}`, { context });
  const [sent, received] = [createHash("sha1"), createHash("sha1")];
  const body = ReadableStream.from(function* () {
    for (let i = 0; i < 200; i++) {
      const chunk = randomBytes(i * 1000);
      sent.update(chunk);
      yield chunk;
    }
  }());
  const response = await client.fetch("/", { method: "POST", body, trailers: () => ({ a: "b" }) });
  for await (const chunk of response.body) received.update(chunk);
  assert.equal(received.digest("hex"), sent.digest("hex"));
  assert.deepEqual(trailers, [["a", "b"]]);
  const form = new FormData();
  form.set("name", "value");
  assert.match(await (await client.fetch("/", { method: "POST", body: form })).text(), /value/);
});

testOn(MEMORY, "an answer that comes before the upload is over stops the upload", async (t) => {
  const { ask, client } = await pair(t.context);
  let cancelled = false;
  const body = new ReadableStream({ cancel: () => void (cancelled = true) });
  const response = await ask("HTTP/1.1 413 X\r\nContent-Length: 2\r\n\r\nno", {
    method: "POST",
    body,
  });
  assert.equal(await response.text(), "no");
  await client.closed;
  assert.ok(cancelled);
});
