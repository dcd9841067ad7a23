import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { serve as serveMqtt } from "@netrole/mqtt";
import { serve as serveRaw } from "@netrole/raw";
import { download, openUrl } from "@netrole/ss/url";
import { serve as serveWs } from "@netrole/ws";
import { until } from "../../../tests/support/drivers.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { scratch } from "../../../tests/support/processes.ts";
import { testStreams, text } from "../../../tests/support/ss_client.ts";
import { ca, identity } from "../../../tests/support/tls.ts";

testStreams("a URL alone makes a stream over each protocol", async ({ context, http }) => {
  const message = (socket, data) => socket.send(data);
  const requests = await http(({ content }) => new Response(content), { port: 443, tls: identity });
  await serveWs({ context, port: 80, message });
  await serveRaw({ context, port: 7, message });
  await serveMqtt({ context, port: 1883 });
  const post = { ca, method: "POST", metadata: { "X-Tag:": "1" } };
  for (
    const [url, options] of [
      ["https://me:p%40ss@localhost/a?b=${c}", post],
      ["h2s://localhost/a", post],
      ["ws://localhost"],
      ["mqtt://localhost/a/b"],
      ["raw://127.0.0.1:7"],
    ]
  ) {
    await using stream = await openUrl(url, { context, ...options });
    stream.send("hello");
    assert.equal(text(await stream.read()), "hello");
  }
  const [{ target, headers }] = requests;
  assert.deepEqual([target, headers.authorization, headers["x-tag"]], [
    "/a?b=$%7Bc}",
    `Basic ${btoa("me:p@ss")}`,
    "1",
  ]);
  for (const url of ["ftp://localhost/", "raw://localhost", "mqtt://localhost", "localhost"]) {
    await assert.rejects(openUrl(url, { context }), /The URL must/);
  }
  await assert.rejects(openUrl("ws://localhost", { context, method: "PUT" }), /is not for ws/);
});

testStreams("a download replaces its file only once it is complete", async ({ context, http }) => {
  using folder = scratch();
  const file = `${folder.path}/file`;
  const content = "0123456789".repeat(100_000);
  await http(({ target }) =>
    target === "/moved"
      ? new Response(null, { status: 302, headers: { location: "/big" } })
      : target === "/big"
      ? new Response(content)
      : new Response(target === "/empty" ? "" : "no", { status: target === "/empty" ? 200 : 404 })
  );
  const get = (path, options) =>
    download(`http://localhost/${path}`, file, { context, ...options });
  writeFileSync(file, "old");
  await assert.rejects(get("missing"), { status: 404 });
  await assert.rejects(get("big", { maxResponseSize: 1000 }), { code: "too_large" });
  const stop = new AbortController();
  await assert.rejects(get("big", { signal: stop.signal, onProgress: () => stop.abort() }), {
    name: "AbortError",
  });
  assert.equal(readFileSync(file, "utf8"), "old");
  let last;
  assert.equal(await get("moved", { onProgress: (...counts) => last = counts }), 1e6);
  assert.deepEqual(last, [1e6, 1e6]);
  assert.ok(readFileSync(file, "utf8") === content);
  assert.equal(await get("empty"), 0);
  assert.deepEqual(readdirSync(folder.path), ["file"]);
  await assert.rejects(
    download("http://localhost/big", folder.path, { context }),
    /not a plain file/,
  );
});

testStreams("a download that is cut short starts again", async ({ context, network }) => {
  using folder = scratch();
  const { accept } = await Peer.listen({ context, port: 80 });
  let received = 0;
  const onProgress = (size) => received = size;
  const done = download("http://localhost/", `${folder.path}/file`, { context, onProgress });
  const first = await accept();
  first.send("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nlonger");
  await until(() => received === 6);
  first.wsi.abort();
  await network.advance(2000);
  (await accept()).send("HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\nnew");
  await until(() => received === 3);
  network.cut();
  assert.equal(await done, 3);
  assert.equal(readFileSync(`${folder.path}/file`, "utf8"), "new");
});
