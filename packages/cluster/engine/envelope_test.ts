import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { FilterTree } from "@netrole/core/internal";
import { channelOf, globOf } from "./channels.ts";
import { HEADER, splitFrame } from "./envelope.ts";
import { Incoming } from "./incoming.ts";
import { Outgoing } from "./outgoing.ts";

const SEEDED = { seed: 8, numRuns: 200 };

function batchesOf(messages, identity = { group: 1, origin: 2 }) {
  const outgoing = new Outgoing("p", identity);
  for (const message of messages) outgoing.add(...message);
  const batches = [];
  for (let batch; (batch = outgoing.shift());) batches.push(batch.bytes);
  assert.equal(outgoing.cost, 0);
  return batches;
}

function receiver(maxMessageSize = 1 << 20) {
  const got = [];
  const deliver = (vhost, topic, data, flags) =>
    got.push([vhost, topic, typeof data === "string" ? data : data.slice(), flags]);
  return { got, incoming: new Incoming(9, maxMessageSize, { deliver }) };
}

const name = fc.constantFrom("", "a", "é/🌍", "\ud800");
const data = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.uint8Array(),
  fc.constant("é".repeat(40_000)),
);
const messages = fc.array(fc.tuple(name, name, data, fc.nat(255)));

Deno.test("version 1 of the envelope has these bytes", () => {
  const [frame] = batchesOf([["v", "t", "hi", 1], ["v", "t", Uint8Array.of(255), 0]]);
  const expected = "01 000000000001 000000000002 000000000001 00000017 00000000" +
    " 00000005 76 00000005 74 01 00000009 6869 00 00000004 ff";
  assert.equal(Buffer.from(frame).toString("hex"), expected.replaceAll(" ", ""));
});

Deno.test("messages come out as they went in, however frames are cut and repeated", () => {
  const property = fc.property(messages, fc.nat(300), fc.nat(2), (sent, room, copies) => {
    const { got, incoming } = receiver();
    for (const batch of batchesOf(sent)) {
      for (const part of splitFrame(batch, HEADER + 1 + room + (batch.length >> 6))) {
        for (let n = 0; n <= copies; n++) assert.equal(incoming.take(part), undefined);
      }
    }
    assert.deepEqual(got, sent);
  });
  fc.assert(property, SEEDED);
});

Deno.test("a damaged frame is a fault or a message, and harms no other sender", () => {
  const edits = fc.array(fc.tuple(fc.nat(60), fc.nat(255)));
  const [good] = batchesOf([["v", "t", "fine", 0]], { group: 2 ** 47, origin: 2 ** 47 + 12_345 });
  const property = fc.property(edits, fc.nat(70), (changes, length) => {
    const { got, incoming } = receiver();
    const [frame] = batchesOf([["v", "topic", "some text", 0], ["v", "topic", "more", 0]]);
    for (const [at, byte] of changes) frame[at] = byte;
    assert.match(typeof incoming.take(frame.subarray(0, length)), /string|undefined/);
    incoming.take(good);
    assert.deepEqual(got.at(-1), ["v", "t", "fine", 0]);
  });
  fc.assert(property, { ...SEEDED, numRuns: 2000 });
});

Deno.test("another version, or a message over the limit, is refused by name", () => {
  const { got, incoming } = receiver(10);
  const [small, large] = batchesOf([["v", "t", "x", 0], ["v", "u", "x".repeat(600_000), 0]]);
  assert.match(incoming.take(small.with(0, 2)), /version 2/);
  assert.match(incoming.take(large), /maxMessageSize/);
  assert.deepEqual(got, []);
});

Deno.test("a message with a part missing is dropped whole, and an overtaken one too", () => {
  const { got, incoming } = receiver();
  const [one, two, three] = batchesOf(["a", "b", "c"].map((it) => ["v", it, it.repeat(99), 0]));
  for (const part of [...splitFrame(one, 60)].toSpliced(1, 1)) incoming.take(part);
  incoming.take(three);
  incoming.age();
  incoming.take(two);
  assert.deepEqual(got.map(([, topic]) => topic), ["c"]);
});

Deno.test("a filter's subject and glob match every topic that the filter does", () => {
  const level = fc.constantFrom("a", "", ".", "*", ">", "é", "x".repeat(200));
  const pairs = fc.array(fc.tuple(level, fc.boolean()), {
    minLength: 1,
    maxLength: 20,
    size: "max",
  });
  const property = fc.property(pairs, fc.nat(30), (levels, cut) => {
    const topic = levels.map(([it]) => it).join("/");
    const parts = levels.map(([it, wild]) => wild ? "+" : it);
    const filter = (cut <= parts.length ? [...parts.slice(0, cut), "#"] : parts).join("/");
    const tree = new FilterTree();
    tree.set(filter, true);
    assert.deepEqual(tree.match(topic), [true]);
    const channel = channelOf("p", "v", topic, false);
    const subject = channelOf("p", "v", filter, true);
    assert.match(channel, /^[\w%=~-]+(\.[\w%=~-]+)*$/);
    assert.ok(channel.length < 2000);
    const dotted = (text) => text.replaceAll(".", "\\.");
    assert.match(
      channel,
      RegExp(`^${dotted(subject).replaceAll("*", "[^.]+").replace(">", ".+")}$`),
    );
    assert.match(channel, RegExp(`^${dotted(globOf(subject) ?? subject).replaceAll("*", ".*")}$`));
  });
  fc.assert(property, SEEDED);
});
