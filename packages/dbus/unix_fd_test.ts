import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { passDescriptors } from "@netrole/net/internal";
import { duplicateDescriptor } from "@netrole/sys/internal";
import {
  countedFile,
  fieldsOf,
  pair,
  rawMessage,
  rawPair,
  readDescriptor,
  THING,
  u32,
} from "../../tests/support/dbus.ts";
import { testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { run, script } from "../../tests/support/processes.ts";
import { connect, UnixFd, Variant } from "./mod.ts";

const offer = (connection, methods) =>
  connection.export(THING.path, { name: THING.interface, methods });
const signal = (count, signature = "", body) =>
  rawMessage({ fields: fieldsOf("Tick", signature, [9, "u", count]), body });

/** A test after which no copy of the file's descriptor may be left. */
function testFile(name, fn) {
  testOn(["linux"], name, async (tools) => {
    using file = countedFile();
    await fn({ ...tools, file });
    await until(() => file.copies() === 0);
  });
}

testFile(
  "a handler borrows descriptors until it has finished, or takes them",
  async ({ context, file }) => {
    const { client, service } = await pair(context);
    let lent, taken;
    const handler = async ([first, second]) => {
      await client.introspect(THING);
      [lent, taken] = [first, new UnixFd(second.value.take())];
      return readDescriptor(first.fd);
    };
    offer(service, { Read: { in: "hv", out: "s", handler } });
    const args = [file.fd, new Variant("h", file.fd)];
    assert.deepEqual(await client.call({ ...THING, member: "Read", signature: "hv", args }), [
      "contents",
    ]);
    assert.throws(() => lent.fd, /only lent/);
    assert.equal(file.copies(), 1);
    taken.close();
  },
);

testFile(
  "a reply's descriptors stay open only for a caller that asks",
  async ({ context, file }) => {
    const { client, service } = await pair(context);
    offer(service, { Open: { out: "h", handler: () => new UnixFd(duplicateDescriptor(file.fd)) } });
    const open = { ...THING, member: "Open" };
    const [dropped] = await client.call(open);
    assert.throws(() => dropped.fd, /keepDescriptors/);
    await assert.rejects(
      client.call({ ...open, keepDescriptors: true, returns: "s" }),
      /returned "h"/,
    );
    await client.call({ ...open, noReply: true });
    using kept = (await client.call({ ...open, keepDescriptors: true }))[0];
    assert.equal(readDescriptor(kept.fd), "contents");
    assert.equal(file.copies(), 1);
  },
);

testFile(
  "each descriptor stays with its own message, through a full socket",
  async ({ context, file }) => {
    using other = countedFile("other");
    const { client, service } = await pair(context);
    offer(service, {
      Read: {
        in: "ayah",
        out: "as",
        handler: ([, list]) => list.map(({ fd }) => readDescriptor(fd)),
      },
    });
    const lists = Array.from({ length: 60 }, (_, i) => [[], [file.fd], [other.fd, file.fd]][i % 3]);
    lists.push(Array(253).fill(other.fd));
    const replies = await Promise.all(lists.map((list, i) => {
      const args = [new Uint8Array(i % 7 === 0 ? 400_000 : i), list];
      return client.call({ ...THING, member: "Read", signature: "ayah", args });
    }));
    assert.deepEqual(replies, lists.map((list) => [list.map(readDescriptor)]));
    assert.equal(other.copies(), 0);
  },
);

testFile(
  "a send that fails leaves nothing open, and the connection working",
  async ({ context, file }) => {
    const { client } = await pair(context);
    const send = (signature, ...args) => client.emit({ ...THING, member: "Tick", signature, args });
    assert.throws(() => send("ah", [file.fd, 1_000_000]), /Cannot pass descriptor 1000000/);
    assert.throws(() => send("ah", Array(254).fill(file.fd)), /253 descriptors/);
    assert.throws(() => send("uh", -1, new UnixFd(duplicateDescriptor(file.fd))), /Argument 1/);
    assert.deepEqual((await client.introspect({ path: "/" })).children, []);
  },
);

testFile(
  "descriptors that wait for a peer that does not read are bounded, and close with it",
  async ({ context, file }) => {
    const { raw, service } = await rawPair(context);
    raw.wsi.pause();
    const send = (signature, ...args) =>
      service.emit({ ...THING, member: "Tick", signature, args });
    send("ay", new Uint8Array(4_000_000));
    for (let i = 0; i < 2; i++) send("ah", Array(253).fill(file.fd));
    assert.throws(() => send("ah", Array(10).fill(file.fd)), /not keeping up/);
    assert.equal(file.copies(), 506);
    raw.wsi.abort();
  },
);

testFile(
  "descriptors that nobody wants are closed while the connection goes on",
  async ({ context, file }) => {
    const { raw, service } = await rawPair(context);
    const channel = passDescriptors(raw.wsi);
    const heard = [];
    await service.subscribe(
      { args: [], member: "Tick" },
      ({ args }) => heard.push(args[0]?.closed),
    );
    for (
      const bytes of [
        signal(0),
        signal(1),
        signal(2, "h", u32(7)),
        rawMessage({ type: 9, fields: [[9, "u", 2]] }),
        rawMessage({ type: 2, fields: [[5, "u", 50], [9, "u", 2]] }),
        rawMessage({ type: 1, fields: fieldsOf("Nope", "h", [9, "u", 2]), body: u32(0) }),
      ]
    ) {
      channel.attach([file.fd, file.fd]);
      raw.send(bytes);
    }
    await until(() => raw.text.includes("UnknownObject"));
    assert.deepEqual(heard, [undefined, undefined, true]);
    assert.equal(file.copies(), 0);
  },
);

testFile("a kept reply keeps only what its caller can reach", async ({ context, file }) => {
  const { raw, service } = await rawPair(context);
  const calling = service.call({ ...THING, member: "Open", keepDescriptors: true });
  passDescriptors(raw.wsi).attach([file.fd, file.fd, file.fd]);
  // The second entry has the first one's key, and nothing names the third descriptor.
  const body = Buffer.concat([16, 0, 1, 0, 1, 1].map(u32));
  raw.send(rawMessage({ type: 2, fields: [[5, "u", 1], [8, "g", "a{uh}"], [9, "u", 3]], body }));
  const [entries] = await calling;
  assert.equal(file.copies(), 1);
  entries.get(1).close();
});

testFile("descriptors close with a connection that ends badly", async ({ context, file }) => {
  for (
    const [parts, count, code] of [
      [[signal(3)], 2, "protocol_error"],
      [[signal(2, "b", u32(5))], 2, "protocol_error"],
      [[signal(2).subarray(0, 30)], 2, "protocol_error"],
      [["l", "\x04", "\0"], 200, "overflow"],
    ]
  ) {
    const { raw, service } = await rawPair(context);
    const channel = passDescriptors(raw.wsi);
    for (const part of parts) {
      channel.attach(Array(count).fill(file.fd));
      raw.send(part);
    }
    raw.wsi.end();
    assert.equal((await service.closed).code, code);
    assert.equal(file.copies(), 0);
  }
});

testFile(
  "an unread subscription holds a bounded number, and none once it has ended",
  async ({ context, file }) => {
    const { client, service } = await pair(context);
    await service.subscribe({});
    for (let i = 0; i < 8; i++) {
      client.emit({ ...THING, member: "Tick", signature: "ah", args: [Array(100).fill(file.fd)] });
      await client.introspect({ path: "/" });
    }
    assert.equal(file.copies(), 500);
    await client.close();
  },
);

testFile("an end that declines descriptors makes the other say so", async ({ context, file }) => {
  const { client, service } = await pair(context, { descriptors: false });
  assert.deepEqual([client.passesDescriptors, service.passesDescriptors], [false, false]);
  assert.throws(
    () => client.emit({ ...THING, member: "Tick", signature: "h", args: [file.fd] }),
    /did not agree/,
  );
});

testOn(
  ["portable"],
  "without FFI a call that passes a descriptor says what it needs",
  async ({ context }) => {
    const { client } = await pair(context);
    const calling = client.call({ ...THING, member: "Read", signature: "h", args: [0] });
    await assert.rejects(calling, { code: "unsupported", message: /--allow-ffi/ });
  },
);

testOn(["linux"], "a process that runs out of descriptors says so, and keeps none", async (t) => {
  using file = countedFile();
  await using child = script(`import { serve } from "@netrole/dbus";
    const open = async (peer) => console.log((await peer.closed).code);
    console.log((await serve({ path: "@netrole-${crypto.randomUUID()}", open })).url);`);
  const [, url] = await child.waitFor(/^(unix:.*)\n/m);
  const client = await connect(url, { context: t.context, peer: true });
  const folder = `/proc/${child.pid}/fd`;
  const held = () => [...Deno.readDirSync(folder)].map(({ name }) => `${folder}/${name}`);
  const limit = `--nofile=${held().length + 20}`;
  assert.equal((await run("prlimit", [`--pid=${child.pid}`, limit])).code, 0);
  client.emit({ ...THING, member: "Tick", signature: "ah", args: [Array(200).fill(file.fd)] });
  await child.waitFor(/too_many_files/);
  assert.ok(held().every((link) => Deno.readLinkSync(link) !== file.path));
}, [needs.linux(), needs.program("prlimit")]);
