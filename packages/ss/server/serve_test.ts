import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Buffer } from "node:buffer";
import { connect as connectH1, h1 } from "@netrole/h1";
import { connect as connectH2 } from "@netrole/h2";
import { listen } from "@netrole/net";
import { connect as connectRaw } from "@netrole/raw";
import { connect as connectWs } from "@netrole/ws";
import { Authority } from "../../../tests/support/certificates.ts";
import { ALL_DRIVERS, REAL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import { protocols } from "../bindings/all.ts";
import { createStreams } from "../mod.ts";
import { parsePolicy } from "../policy/mod.ts";
import { serve, vhostStreams } from "./mod.ts";

const text = (bytes) => new TextDecoder().decode(bytes);
const policyOf = (keys, more) => parsePolicy({ ...more, s: { it: { server: true, ...keys } } });
const echo = { data: (stream, bytes, { end }) => (stream.send(bytes, { end }), stream.ready) };

/** Serves `keys` on a socket of its own, or through a vhost. */
async function start(context, way, keys, handlers) {
  if (way !== "vhost") {
    const policy = policyOf({ port: 0, protocol: way, ...keys });
    const server = await serve(policy, "it", { context, ...handlers });
    return { server, port: server.port };
  }
  const vhost = context.createVhost({ name: "site" });
  const roles = [keys.protocol === "raw" ? vhostStreams.raw() : h1({ fetch: vhostStreams.fetch })];
  const { port } = await listen({ vhost, port: 0, roles });
  const policy = policyOf({ endpoint: "!site", ...keys });
  return { server: await serve(policy, "it", { context, ...handlers }), port };
}

async function ask(context, way, port, path, init) {
  const connect = way === "h2" ? connectH2 : connectH1;
  const connection = await connect(`http://127.0.0.1:${port}`, { context });
  return connection.fetch(path, init);
}

function recorder() {
  const { promise: done, resolve } = Promise.withResolvers();
  const states = [];
  const state = (_, state) => (states.push(state), state === "DESTROYING" && resolve(states));
  return { done, state };
}

for (const way of ["h1", "h2", "vhost"]) {
  testOn(
    ALL_DRIVERS,
    `${way}: a request is a stream with metadata both ways`,
    async ({ context }) => {
      const { done, state } = recorder();
      const metadata = { mime: "content-type:", user: "x-user:", q: "" };
      const { port } = await start(context, way, { metadata, options: [{ motto: "hi" }] }, {
        state,
        async accept(stream) {
          const seen = ["method", "path", "auth", "user", "q"].map((it) => stream.getMetadata(it));
          const body = text(await stream.read());
          assert.equal(await stream.read(), undefined);
          assert.throws(() => stream.setMetadata("mime", "a\r\nb: c"), {
            code: "invalid_metadata",
          });
          assert.throws(() => stream.setMetadata("mine", "a"), /Did you mean "mime"/);
          stream.acknowledge(201);
          stream.setMetadata("mime", "application/json");
          stream.send(JSON.stringify([...seen, body, stream.options.motto]));
        },
      });
      const response = await ask(context, way, port, "/x/../caf%C3%A9?q=a+b&user=root&method=PUT", {
        method: "POST",
        headers: { authorization: "t", "X-User": "ann", "content-type": "a/b" },
        body: "ping",
      });
      assert.deepEqual(await response.json(), ["POST", "/café", "t", "ann", "a b", "ping", "hi"]);
      assert.equal(response.status, 201);
      assert.equal(response.headers.get("content-type"), "application/json");
      assert.equal(response.headers.get("x-user"), null);
      const opening = ["CREATING", "CONNECTING", "CONNECTED", "SERVER_TXN"];
      assert.deepEqual(await done, [...opening, "DISCONNECTED", "DESTROYING"]);
    },
  );

  testOn(ALL_DRIVERS, `${way}: a large body is echoed in parts`, async ({ context }) => {
    const { port } = await start(context, way, {}, echo);
    const body = randomBytes(3_000_000);
    const response = await ask(context, way, port, "/", { method: "POST", body });
    assert.ok(body.equals(Buffer.from(await response.arrayBuffer())));
  });

  testOn(
    ALL_DRIVERS,
    `${way}: each way of not answering has its status`,
    async ({ context, errors }) => {
      const { port, server } = await start(context, way, {}, {
        message(stream) {
          const path = stream.getMetadata("path");
          if (path === "/refuse") stream.refuse(403);
          if (path === "/destroy") stream.destroy();
          if (path === "/throw") throw new Error("oops");
          if (path === "/none") stream.acknowledge(204), stream.send("");
          if (path === "/cut") stream.send("half", { end: false }), stream.destroy();
        },
      });
      const expected = {
        refuse: 403,
        destroy: 500,
        throw: 500,
        none: 204,
        "a/..%2fb": 400,
        "%ff": 400,
      };
      for (const [path, status] of Object.entries(expected)) {
        assert.equal((await ask(context, way, port, `/${path}`)).status, status, path);
      }
      assert.match(String(errors.pop()), /oops/);
      const cut = await ask(context, way, port, "/cut")
        .then((response) => response.text().then(() => response.status)).catch(() => "broken");
      assert.ok(cut === "broken" || cut === 500);
      if (way === "vhost") errors.length = 0;
      await server.close();
      assert.equal(server.streams, 0);
    },
  );

  testOn(
    ALL_DRIVERS,
    `${way}: an endless reply stops for a HEAD or a client that leaves`,
    async ({ context }) => {
      let ended;
      const { port } = await start(context, way, {}, {
        async accept(stream) {
          const { resolve } = ended;
          while (stream.send(new Uint8Array(65536), { end: false }) !== "refused") {
            await stream.ready;
          }
          resolve();
        },
      });
      for (const method of ["HEAD", "GET"]) {
        ended = Promise.withResolvers();
        await (await ask(context, way, port, "/", { method })).body?.cancel();
        await ended.promise;
      }
    },
  );

  testOn(ALL_DRIVERS, `${way}: an upgrade changes the handlers`, async ({ context }) => {
    const { done, state } = recorder();
    const { port } = await start(context, way, { ws_subprotocol: "chat" }, {
      message: (stream) => stream.send("page"),
      state(stream, name) {
        if (name !== "SERVER_UPGRADE") return;
        stream.setHandlers({
          state,
          message(stream, bytes) {
            stream.send(`${stream.getMetadata("path")} `, { end: false });
            stream.send(bytes);
            stream.send("whole");
          },
        });
      },
    });
    assert.equal(await (await ask(context, way, port, "/")).text(), "page");
    const socket = await connectWs(`ws://127.0.0.1:${port}/room`, { context, protocols: ["chat"] });
    socket.send("é");
    const messages = socket[Symbol.asyncIterator]();
    assert.equal((await messages.next()).value, "/room é");
    assert.equal((await messages.next()).value, "whole");
    assert.equal(socket.protocol, "chat");
    socket.close();
    assert.deepEqual(await done, ["DISCONNECTED", "DESTROYING"]);
  });
}

for (const way of ["raw", "vhost"]) {
  for (
    const [style, handlers] of Object.entries({
      handler: { data: (stream, bytes) => (stream.send(bytes), stream.ready) },
      pipe: { accept: (stream) => stream.readable.pipeTo(stream.writable) },
    })
  ) {
    testOn(
      ALL_DRIVERS,
      `${way}: raw bytes all come back after a half-close, by ${style}`,
      async ({ context }) => {
        const { port } = await start(context, way, { protocol: "raw" }, handlers);
        const socket = await connectRaw({ context, host: "127.0.0.1", port });
        const sent = randomBytes(3_000_000);
        socket.send(sent);
        socket.end();
        assert.ok(sent.equals(Buffer.concat(await Array.fromAsync(socket))));
      },
    );
  }
}

testOn(ALL_DRIVERS, "a pulled reply has the length that was asked for", async ({ context }) => {
  const parts = ["ab", "cd"];
  const { port } = await start(context, "h1", {}, {
    state: (stream, state) => state === "SERVER_TXN" && stream.requestSend(4),
    writable(stream) {
      stream.send(parts.shift(), { end: parts.length === 0 });
      if (parts.length) stream.requestSend();
    },
  });
  const response = await ask(context, "h1", port, "/");
  assert.deepEqual([response.headers.get("content-length"), await response.text()], ["4", "abcd"]);
});

testOn(
  ALL_DRIVERS,
  "a second reply to one request is an error, not a loss",
  async ({ context, errors }) => {
    const { port, server } = await start(context, "h1", {}, {
      message: (stream) => (stream.send("one"), stream.send("two")),
    });
    assert.equal(await (await ask(context, "h1", port, "/")).text(), "one");
    await server.close();
    assert.match(String(errors.pop()), /one reply/);
  },
);

testOn(ALL_DRIVERS, "closing a server closes its WebSockets", async ({ context }) => {
  const { port, server } = await start(context, "ws", { ws_binary: true }, echo);
  const socket = await connectWs(`ws://127.0.0.1:${port}`, { context });
  socket.send("a");
  assert.deepEqual((await socket[Symbol.asyncIterator]().next()).value, Uint8Array.of(97));
  await server.close();
  assert.equal((await socket.closed).clean, true);
});

testOn(["memory"], "timeout_ms is what startTimeout waits", async ({ context, network }) => {
  const { port } = await start(context, "h1", { timeout_ms: 500 }, {
    accept: (stream) => stream.startTimeout(),
    state: (stream, state) => state === "TIMEOUT" && stream.refuse(504),
  });
  let status;
  ask(context, "h1", port, "/").then((response) => status = response.status);
  await network.advance(499);
  assert.equal(status, undefined);
  await network.advance(2);
  assert.equal(status, 504);
});

testOn(REAL_DRIVERS, "the certificate and key come from the policy", async ({ context }) => {
  const authority = new Authority();
  const der = (pem) => pem.replace(/-----.*?-----|\s/g, "");
  const { cert, key } = authority.issue();
  const policy = policyOf(
    {
      port: 0,
      protocol: "h2",
      endpoint: "127.0.0.1",
      tls: true,
      server_cert: "c",
      server_key: "k",
    },
    { certs: [{ c: der(cert), k: der(key) }] },
  );
  const message = (stream) => stream.send(stream.tls.alpn);
  const { port } = await serve(policy, "it", { context, message });
  const tls = { ca: authority.cert };
  const connection = await connectH2(`https://127.0.0.1:${port}`, { context, tls });
  assert.equal(await (await connection.fetch("/")).text(), "h2");
});

testOn(["memory"], "what cannot be served is refused by name", async ({ context }) => {
  const bound = policyOf({ endpoint: "!sit" });
  context.createVhost({ name: "site" });
  await assert.rejects(serve(bound, "it", { context }), /no vhost "sit".*Did you mean "site"/);
  await assert.rejects(serve(bound, "it", { context, port: 1 }), /"port" does not apply/);
  await assert.rejects(serve(bound, "its", { context }), /Did you mean "it"/);
  await assert.rejects(serve(policyOf({ server: false }), "it", { context }), /"server": true/);
});

testOn(
  REAL_DRIVERS,
  "a stream ends when its request is cut short, answered early or not",
  async ({ context }) => {
    const outcomes = [];
    const { port, server } = await start(context, "h1", {}, {
      async accept(stream) {
        if (stream.getMetadata("path") === "/early") stream.send("early");
        stream.closed.then((error) => outcomes.push(error?.code));
        await stream.read();
      },
    });
    for (const path of ["/early", "/late"]) {
      const socket = await connectRaw({ context, host: "127.0.0.1", port });
      socket.send(`POST ${path} HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nhalf`);
      if (path === "/early") assert.match(text(await socket.read()), /early$/);
      else await until(() => server.streams === 1);
      socket.terminate();
      await until(() => server.streams === 0);
    }
    assert.deepEqual(outcomes, [undefined, "interrupted"]);
  },
);

testOn(
  ALL_DRIVERS,
  "text that is not UTF-8 fails its own stream, even if it had to wait",
  async ({ context, errors }) => {
    const { port } = await start(context, "ws", {}, {
      accept(stream) {
        stream.send("a", { end: false });
        stream.send("b");
        stream.send(Uint8Array.of(0xff));
      },
    });
    const socket = await connectWs(`ws://127.0.0.1:${port}`, { context });
    assert.equal((await socket[Symbol.asyncIterator]().next()).value, "ab");
    assert.equal((await socket.closed).code, 1011);
    assert.match(String(errors.pop()), /"ws_binary"/);
  },
);

testOn(
  ["memory"],
  "closing cuts a transaction that is not answered in time",
  async ({ context, network }) => {
    const { port, server } = await start(context, "h1", {}, {});
    const outcome = ask(context, "h1", port, "/").then(({ status }) => status, () => 500);
    await network.idle();
    const closing = server.close({ timeout: 100 });
    await network.advance(99);
    assert.equal(server.streams, 1);
    await network.advance(2);
    await closing;
    assert.deepEqual([server.streams, await outcome], [0, 500]);
  },
);

testOn(["memory"], "any text in a header passes between our client and server", async (t) => {
  const { context } = t;
  const metadata = { ask: "x-ask:", answer: "x-answer:" };
  const { port } = await start(context, "h1", { metadata }, {
    accept(stream) {
      stream.setMetadata("answer", `→ ${stream.getMetadata("ask")}`);
      stream.send(stream.getMetadata("ask"));
    },
  });
  const policy = parsePolicy({ s: { it: { endpoint: "127.0.0.1", port, metadata } } });
  await using streams = await createStreams({ context, policy, protocols });
  const reply = await streams.request("it", { metadata: { ask: "Tromsø 東京" } });
  assert.deepEqual([reply.text(), reply.metadata.answer], ["Tromsø 東京", "→ Tromsø 東京"]);
});
