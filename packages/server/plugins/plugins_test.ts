import assert from "node:assert/strict";
import { join } from "node:path";
import { listen } from "@netrole/net";
import { connect } from "@netrole/ws";
import { REAL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import { serveBuiltIns, startSite } from "../../../tests/support/plugin_site.ts";
import { scratch } from "../../../tests/support/processes.ts";

async function client(context, url, name, query = "") {
  const socket = await connect(`ws://${url.host}/${query}`, { context, protocols: [name] });
  const heard = [];
  socket.onMessage((data) => void heard.push(data));
  return { socket, heard };
}

testOn(REAL_DRIVERS, "the counter counts, resets and closes on request", async ({ context }) => {
  const { socket, heard } = await client(
    context,
    await serveBuiltIns(context),
    "dumb-increment-protocol",
  );
  await until(() => heard.length >= 3);
  assert.deepEqual(heard.slice(0, 3), ["0", "1", "2"]);
  socket.send("reset\n");
  await until(() => heard.lastIndexOf("0") > 0);
  socket.send("closeme\n");
  const { code, reason } = await socket.closed;
  assert.deepEqual([code, reason], [1001, "seeya"]);
});

testOn(REAL_DRIVERS, "a mirror reaches its own room, sender included", async ({ context }) => {
  const url = await serveBuiltIns(context);
  const [a, b, other] = await Promise.all(
    ["", "", "?mirror=%23"].map((query) => client(context, url, "lws-mirror-protocol", query)),
  );
  a.socket.send("one");
  await until(() => a.heard.length && b.heard.length);
  other.socket.send("two");
  await until(() => other.heard.length);
  assert.deepEqual([a.heard, b.heard, other.heard], [["one"], ["one"], ["two"]]);
});

testOn(
  REAL_DRIVERS,
  "a mirror waits for a slow member, and drops a stuck one",
  async ({ context }) => {
    const url = await serveBuiltIns(context);
    const join = async () => {
      const options = { context, protocols: ["lws-mirror-protocol"], compression: false };
      const socket = await connect(`ws://${url.host}`, options);
      socket.data = 0;
      socket.onMessage(() => void socket.data++);
      return socket;
    };
    const [sender, slow, stuck] = [await join(), await join(), await join()];
    slow.pause();
    stuck.pause();
    // More than a connection may have queued.
    const count = 200, block = new Uint8Array(256 * 1024);
    const sending = (async () => {
      for (let n = 0; n < count; n++) sender.send(block), await sender.ready;
    })();
    await new Promise((resolve) => setTimeout(resolve, 500));
    assert(sender.data < count / 2);
    slow.resume();
    await sending;
    await until(() => slow.data === count && sender.data === count);
    stuck.resume();
    assert.equal((await stuck.closed).code, 1006);
  },
);

testOn(
  REAL_DRIVERS,
  "the mirror and the status protocols agree to compression",
  async ({ context }) => {
    const { host } = await serveBuiltIns(context);
    for (
      const name of [
        "lws-mirror-protocol",
        "lws-status",
        "lws-server-status",
      ]
    ) {
      await using socket = await connect(`ws://${host}`, {
        context,
        protocols: [name],
        compression: true,
      });
      assert.match(socket.extensions, /^permessage-deflate/, name);
      socket.send("x");
      assert.equal(typeof (await socket[Symbol.asyncIterator]().next()).value, "string");
    }
  },
);

testOn(REAL_DRIVERS, "lws-status follows who comes and goes", async ({ context }) => {
  const url = await serveBuiltIns(context);
  const [a, b] = [
    await client(context, url, "lws-status"),
    await client(context, url, "lws-status"),
  ];
  const last = () => JSON.parse(a.heard.at(-1) ?? "{}");
  await until(() => last().wsi === "2");
  b.socket.close();
  await until(() => last().wsi === "1");
  assert.deepEqual(last().conns.map((it) => it.peer), ["127.0.0.1"]);
});

testOn(
  REAL_DRIVERS,
  "lws-server-status repeats, with files and hidden vhosts",
  async ({ context }) => {
    using folder = scratch();
    const path = join(folder.path, "heat");
    Deno.writeTextFileSync(path, '4"2\n');
    const url = await serveBuiltIns(context, {
      "hide-vhosts": "1",
      filepath: path,
      filespath: `${path}2`,
    });
    const { heard } = await client(context, url, "lws-server-status");
    await until(() => heard.length >= 2);
    const { i: { contexts: [totals] }, files } = JSON.parse(heard[1]);
    assert.deepEqual(files.map((it) => it.val), ['4"2', "cannot be read (ENOENT)"]);
    assert.deepEqual([totals.vhosts, totals.wsi_alive - totals.listen_wsi], [[], 2]);
  },
);

testOn(REAL_DRIVERS, "a form is shown as text, and metrics are served", async ({ context }) => {
  const url = await serveBuiltIns(context);
  const body = new FormData();
  body.set("text", "<é>");
  body.set("file", new Blob([new Uint8Array(3e6)]), "a&b.bin");
  const page = await (await fetch(`${url}formtest`, { method: "POST", body })).text();
  assert.match(page, /<td>4<\/td><td>&#60;é&#62;<.*a&#38;b.bin, <b>length<\/b> 3000000/);
  context.metrics.counter("my-own").value = 7;
  context.metrics.counter("my.own").value = Infinity;
  const text = await (await fetch(`${url}metrics`)).text();
  assert.match(text, /^# TYPE netrole_read_bytes_total counter\nnetrole_read_bytes_total 3\d{6}$/m);
  assert.match(text, /^netrole_my_own 7\n# TYPE netrole__my_own gauge\nnetrole__my_own \+Inf$/m);
});

testOn(REAL_DRIVERS, "raw-proxy joins a connection to its onward address", async ({ context }) => {
  using upstream = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { vhost, raw } = await startSite(context, {
    "apply-listen-accept": "1",
    "listen-accept-role": "raw-proxy",
    "listen-accept-protocol": "raw-proxy",
    "ws-protocols": [{ "raw-proxy": { onward: `ipv4:127.0.0.1:${upstream.addr.port}` } }],
  });
  const { port } = await listen({ context, vhost, port: 0, roles: [raw] });
  using near = await Deno.connect({ hostname: "127.0.0.1", port });
  await near.write(Uint8Array.of(42));
  using far = await upstream.accept();
  const byte = new Uint8Array(1);
  await far.read(byte);
  assert.equal(byte[0], 42);
});

testOn(
  ["memory"],
  "a module in plugin-dir gets its vhost's and its mount's options",
  async ({ context }) => {
    const module = `export default { name: "greet", init: (_, options): string => options.word,
    fetch: (_request, _info, { shared, options }) => new Response(shared + options.who) };`;
    const { callbacks, protocols, warnings } = await startSite(context, {
      mounts: [{ mountpoint: "/", origin: "callback://greet", pmo: [{ who: "you" }] }],
      "ws-protocols": [{ greet: { word: "hi " }, "lws-staus": {} }],
    }, { "greet.ts": module, "_shared.ts": "throw 1" });
    assert.equal(await callbacks.values().next().value().text(), "hi you");
    assert.deepEqual(protocols, []);
    assert.match(warnings[0].message, /^conf:1: There is no plugin "lws-staus".*"lws-status"/);
  },
);

testOn(
  ["memory"],
  "a vhost that names no plugin has those that reveal nothing",
  async ({ context }) => {
    const { protocols } = await startSite(context, {});
    assert.deepEqual(protocols.map((it) => it.name), [
      "dumb-increment-protocol",
      "lws-mirror-protocol",
    ]);
  },
);

testOn(["memory"], "a plugin that cannot load or start stops the start", async ({ context }) => {
  await assert.rejects(startSite(context, {}, { "a.ts": "export {}" }), /a.ts: Its default export/);
  await assert.rejects(
    startSite(context, {}, { "a.ts": "throw Error('no')" }),
    /cannot be loaded: no/,
  );
  await assert.rejects(
    startSite(context, { "ws-protocols": [{ "raw-proxy": {} }] }),
    /conf:1: "raw-proxy" cannot start: "onward"/,
  );
});
