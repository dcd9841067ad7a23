import assert from "node:assert/strict";
import fc from "fast-check";
import { FilterTree } from "@netrole/core/internal";
import { Interests, topicKey, vhostKey } from "./interests.ts";
import { encodeRecord, RecordReader } from "./records.ts";
import { Ring } from "./ring.ts";

const SEEDED = { seed: 8, numRuns: 200 };

Deno.test("records come out of a ring as they went in, however small it is", () => {
  const name = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("", "a", "\ud800"));
  const data = fc.oneof(fc.string({ unit: "grapheme", size: "medium" }), fc.uint8Array());
  const messages = fc.array(fc.tuple(name, name, data, fc.nat(255)));
  fc.assert(
    fc.property(messages, fc.nat(9), (sent, bits) => {
      const memory = Ring.allocate(1 << bits);
      // The cursors are about to pass the largest 32-bit integer.
      for (const at of [0, 16]) new Int32Array(memory, 0, 32)[at] = 2 ** 31 - 40;
      const [writer, ring, reader, got] = [
        new Ring(memory),
        new Ring(memory),
        new RecordReader(),
        [],
      ];
      const deliver = (vhost, topic, data, flags) => got.push([vhost, topic, data.slice(), flags]);
      for (const message of sent) {
        for (let bytes = encodeRecord(...message); bytes.length > 0;) {
          bytes = bytes.subarray(writer.write(bytes));
          ring.read(reader);
          assert.equal(ring.takeStall(), bytes.length > 0);
          reader.deliver({ deliver });
        }
      }
      assert.deepEqual(got, sent.map((it) => [...it]));
    }),
    SEEDED,
  );
});

Deno.test("interests match the topics that their filters do, until they are removed", () => {
  const path = (...names) =>
    fc.array(fc.constantFrom("a", "b", "", "$s", ...names), { minLength: 1, maxLength: 3 })
      .map((levels) => levels.join("/"));
  const filter = fc.oneof(path("+"), path("+").map((it) => `${it}/#`), fc.constant("#"));
  const interests = new Interests(Interests.allocate());
  const [vhost, other] = ["one", "two"].map(vhostKey);
  const wants = (vhost, topic) => interests.wants(vhost, topic, topicKey(vhost, topic));
  fc.assert(
    fc.property(fc.array(filter, { maxLength: 4 }), path("+", "#"), (filters, topic) => {
      const tree = new FilterTree();
      for (const it of filters) tree.set(it, true), interests.change(vhost, it, true, 1);
      assert.equal(wants(vhost, topic), tree.match(topic).length > 0);
      assert.equal(wants(other, topic), false);
      for (const it of filters) interests.change(vhost, it, true, -1);
      assert.equal(wants(vhost, topic), false);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

Deno.test("among 100,000 topics none is missed, and about 1% of others pass for one", () => {
  const interests = new Interests(Interests.allocate());
  const vhost = vhostKey("");
  const names = (prefix) => Array.from({ length: 100_000 }, (_, i) => `${prefix}/${i}`);
  const wanted = (list) => list.filter((it) => interests.wants(vhost, it, topicKey(vhost, it)));
  for (const name of names("user")) interests.change(vhost, name, false, 1);
  assert.equal(wanted(names("user")).length, 100_000);
  assert.ok(wanted(names("room")).length < 1200);
});
