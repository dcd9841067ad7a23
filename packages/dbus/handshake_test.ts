import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { listen } from "@netrole/net";
import { pair, peerServer, THING, thing } from "../../tests/support/dbus.ts";
import { testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { connect, dbus, serve } from "./mod.ts";

const MEMORY = ["memory"], LINUX = ["linux"];
const GUID = "ab".repeat(16);

async function converse(raw, ...turns) {
  for (const [line, answer] of turns) {
    raw.send(`${line}\r\n`);
    assert.match(await raw.readThrough("\r\n"), answer);
  }
}

testOn(LINUX, "EXTERNAL lets in the server's own user, with credentials", async ({ context }) => {
  const { client, service, server } = await pair(context);
  for (const end of [client, service]) {
    assert.deepEqual(end.credentials, { pid: Deno.pid, uid: Deno.uid(), gid: Deno.gid() });
    assert.ok(server.url.endsWith(`,guid=${end.guid}`));
  }
});

testOn(
  LINUX,
  "a claim to be another user is rejected, and so is anonymity",
  async ({ context }) => {
    const raw = await (await peerServer(context)).dial();
    const claim = (uid) => Buffer.from(String(uid)).toString("hex");
    await converse(
      raw,
      ["\0AUTH", /^REJECTED EXTERNAL\r/],
      [`AUTH EXTERNAL ${claim(Deno.uid() + 1)}`, /^REJECTED/],
      ["AUTH ANONYMOUS", /^REJECTED/],
      ["NEGOTIATE_UNIX_FD", /^ERROR/],
      ["AUTH EXTERNAL", /^DATA/],
      [`DATA ${claim(Deno.uid())}`, /^OK [0-9a-f]{32}\r/],
      ["CANCEL", /^REJECTED/],
    );
    raw.send("BEGIN\r\n");
    assert.equal(await raw.readToEnd(), "");
  },
);

testOn(LINUX, "authorize keeps a peer out unless it returns true", async ({ context }) => {
  for (const authorize of [() => false, () => Promise.resolve(false)]) {
    await assert.rejects(pair(context, { authorize }), {
      code: "auth_failed",
      message: /EXTERNAL/,
    });
  }
  await pair(context, { authorize: ({ pid }) => pid === Deno.pid });
});

testOn(
  ["portable"],
  "a server that could not tell who its peers are does not start",
  async ({ context }) => {
    const open = () => {};
    await assert.rejects(serve({ context, path: "unused", open }), {
      code: "unsupported",
      message: /--allow-ffi/,
    });
    await assert.rejects(serve({ context, port: 0, open }), /only a Unix socket/);
  },
);

testOn(MEMORY, "a client that rambles, or is silent, is dropped", async ({ context, network }) => {
  const { server, dial } = await peerServer(context, { handshakeTimeout: 1000 });
  for (
    const text of ["AUTH\r\n", `\0${"A".repeat(20_000)}`, `\0${"AUTH\r\n".repeat(33)}`, "\0AUTH\n"]
  ) {
    const raw = await dial();
    raw.send(text);
    assert.doesNotMatch(await raw.readToEnd(), /OK/);
  }
  await dial();
  await network.advance(1200);
  assert.equal(server.connections, 0);
});

testOn(
  MEMORY,
  "random lines never let a client in or harm the server",
  async ({ context, network }) => {
    const { dial } = await peerServer(context, { open: () => assert.fail("let in") });
    const line = fc.oneof(
      fc.string({ unit: "binary-ascii" }),
      fc.constantFrom("BEGIN", "DATA", "AUTH EXTERNAL 30", "CANCEL"),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(line), async (lines) => {
        const raw = await dial();
        raw.send(`\0${lines.join("\r\n")}\r\n`);
        await network.idle();
        assert.doesNotMatch(raw.text, /^OK/m);
        raw.wsi.abort();
      }),
      { seed: 8 },
    );
  },
);

testOn(MEMORY, "a client says why a server would not do", async ({ context, network }) => {
  const { port, accept } = await Peer.listen({ context });
  for (
    const [act, expected] of [
      [(raw) => raw.send("REJECTED DBUS_COOKIE_SHA1\r\n"), /offers "DBUS_COOKIE_SHA1"/],
      [(raw) => raw.send(`OK ${"cd".repeat(16)}\r\n`), /guid is "cdcd/],
      [(raw) => raw.send("\x16\x03\r\n"), /does not speak D-Bus/],
      [(raw) => raw.wsi.close(), /closed the connection during/],
      [() => network.advance(30_000), /"connectTimeout"/],
      [(raw) => (raw.send(`OK ${GUID}\r\n`), network.advance(30_000)), /"connectTimeout"/],
    ]
  ) {
    const failing = assert.rejects(connect(`tcp:port=${port},guid=${GUID}`, { context }), expected);
    const raw = await accept();
    await act(raw);
    await until(() => raw.ended || raw.reason);
    raw.wsi.close();
    await failing;
  }
});

testOn(
  MEMORY,
  "the first address that works is used, and a failure lists them all",
  async ({ context }) => {
    const { server } = await peerServer(context);
    const client = await connect(`unix:path=/a;${server.url}`, { context, peer: true });
    assert.equal(client.uniqueName, undefined);
    await assert.rejects(connect("unix:path=/a;unix:path=/b", { context }), /\/a.*\/b/);
  },
);

testOn(
  MEMORY,
  "neither end's first call comes before the other has exported",
  async ({ context }) => {
    const level = Promise.withResolvers();
    const open = async (peer) => {
      level.resolve(await peer.getProperty(THING, "Level"));
    };
    const early = await peerServer(context, { open });
    (await connect(early.server.url, { context, peer: true })).export(THING.path, thing());
    assert.equal(await level.promise, 3);

    const late = await peerServer(context, {
      open: (peer) => (peer.export(THING.path, thing()), peer.closed),
    });
    const client = await connect(late.server.url, { context, peer: true });
    assert.equal(await client.getProperty(THING, "Level"), 3);
  },
);

testOn(MEMORY, "the role shares a port with another", async ({ context }) => {
  const other = { name: "other", bind: () => ({ accept: (wsi) => wsi.abort() }) };
  const role = dbus({ anonymous: true, open: (peer) => peer.export(THING.path, thing()) });
  const { port } = await listen({ context, port: 0, roles: [other, role] });
  const client = await connect(`tcp:port=${port}`, { context, peer: true });
  assert.equal(await client.getProperty(THING, "Model"), "T1");
});

testOn(MEMORY, "an open handler that fails ends its own peer", async ({ context, errors }) => {
  for (const open of [() => assert.fail("mine"), () => Promise.reject(new Error("mine"))]) {
    const { server } = await peerServer(context, { open });
    await (await connect(server.url, { context, peer: true })).closed;
    assert.equal(errors.shift().message, "mine");
  }
});
