import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { packet, str } from "../../../tests/support/mqtt.ts";
import { TopicCache } from "../topic.ts";
import * as control from "./control.ts";
import { readPackets } from "./framing.ts";
import * as type from "./packet_type.ts";
import { encodeProperties, readProperties } from "./properties.ts";
import { PublishLayout } from "./publish.ts";
import { Reader } from "./reader.ts";
import { MqttError } from "./reason.ts";
import { Writer } from "./writer.ts";

const seeded = { seed: 5, numRuns: 300 };
const text = fc.string({ unit: "grapheme", maxLength: 20 }).filter((it) => !it.includes("\0"));
const bytes = fc.uint8Array({ maxLength: 400, size: "max" });
const seconds = fc.integer({ min: 0, max: 0xffff_fffe }).map((value) => value * 1000);

function split(input, maxPacketSize = Infinity) {
  const packets = [];
  const take = (header, body) => packets.push([header, Buffer.from(body.rest())]);
  return { packets, used: readPackets(input, { reading: true, maxPacketSize, packet: take }) };
}

const bodyOf = (encoded) => new Reader(new Uint8Array(split(encoded).packets[0][1]));

Deno.test("a stream gives the same packets wherever it is cut", () => {
  const one = fc.tuple(fc.constantFrom(0x30, 0x3d, 0x62, 0xc0), bytes);
  fc.assert(
    fc.property(fc.array(one), fc.array(fc.nat(300), { minLength: 1 }), (sent, cuts) => {
      const stream = Buffer.concat(sent.map(([header, body]) => packet(header, [...body])));
      const found = [];
      for (let start = 0, end = 0, i = 0; end < stream.length; i++) {
        end += 1 + cuts[i % cuts.length];
        const { packets, used } = split(stream.subarray(start, end));
        found.push(...packets);
        start += used;
      }
      assert.deepEqual(found, sent.map(([header, body]) => [header, Buffer.from(body)]));
    }),
    seeded,
  );
});

Deno.test("a packet is refused on its header alone, if that is bad or promises too much", () => {
  const refused = (code, ...input) => assert.throws(() => split(Buffer.from(input), 99), { code });
  for (const header of [0x00, 0x36, 0x60, 0x80, 0xc1]) refused("malformed_packet", header);
  refused("malformed_packet", 0x30, 0xff, 0xff, 0xff, 0xff);
  refused("packet_too_large", 0x30, 98);
  assert.equal(split(Buffer.from([0x30, 97]), 99).used, 0);
});

Deno.test("random bytes give a value or an MqttError from every reader", () => {
  const readers = [
    (reader, version) => control.readConnect(reader, version),
    (reader) => control.readVersion(reader),
    control.readConnack,
    (reader, version) => control.readOutcome(reader, version, type.DISCONNECT),
    (reader, v) => control.readListing(reader, v, type.SUBSCRIBE, control.readFilterRequest),
    (reader) => readProperties(reader, type.PUBLISH),
    (reader) => new TopicCache(4).read(reader),
    (reader) => split(reader.bytes),
  ];
  const likely = fc.array(fc.oneof(fc.nat(3), fc.nat(0x2a), fc.nat(255)), { size: "medium" });
  fc.assert(
    fc.property(likely, fc.constantFrom(4, 5), (input, version) => {
      for (const read of readers) {
        try {
          read(new Reader(Uint8Array.from(input)), version);
        } catch (error) {
          assert.ok(error instanceof MqttError, error);
        }
      }
    }),
    { ...seeded, numRuns: 2000 },
  );
});

Deno.test("a CONNECT reads back as it was written", () => {
  const record = (model) => fc.record(model, { noNullPrototype: true });
  const will = record({
    topic: text,
    payload: bytes,
    qos: fc.nat(2),
    retain: fc.boolean(),
    properties: record({ willDelay: seconds, contentType: text, correlationData: bytes }),
  });
  const connect = record({
    clientId: text,
    clean: fc.boolean(),
    keepAlive: fc.nat(0xffff).map((value) => value * 1000),
    will: fc.option(will, { nil: undefined }),
    username: fc.option(text, { nil: undefined }),
    password: fc.option(bytes, { nil: undefined }),
    properties: record({
      sessionExpiry: fc.oneof(seconds, fc.constant(Infinity)),
      userProperties: fc.array(fc.tuple(text, text), { minLength: 1 }),
    }),
  });
  fc.assert(
    fc.property(connect, (sent) => {
      const body = bodyOf(control.encodeConnect(5, sent));
      assert.deepEqual(control.readConnect(body, control.readVersion(body)), sent);
    }),
    seeded,
  );
});

Deno.test("a PUBLISH that is written in place is the packet of the specification", () => {
  fc.assert(
    fc.property(text, bytes, fc.nat(2), (topic, payload, qos) => {
      const properties = encodeProperties({ contentType: "a" });
      const content = { topic, topicSize: Buffer.byteLength(topic), properties, payload };
      const layout = new PublishLayout().plan(5, qos << 1);
      Object.assign(layout, { expiry: 0x01020304, alias: 7, identifiers: [1, 200] });
      const output = Buffer.alloc(layout.measure(content));
      output.set(payload, layout.writeHead(output, 0, content, 0x1234));
      const all = [2, 1, 2, 3, 4, 0x23, 0, 7, 0x0b, 1, 0x0b, 0xc8, 1, 3, ...str("a")];
      const id = qos ? [0x12, 0x34] : [];
      assert.deepEqual(output, packet(0x30 | qos << 1, str(topic), id, 17, all, [...payload]));
    }),
    seeded,
  );
});

Deno.test("properties that repeat, do not belong or are out of range are refused", () => {
  const read = (packet, ...input) => () =>
    readProperties(new Reader(Uint8Array.of(input.length, ...input)), packet);
  assert.throws(read(type.PUBLISH, 1, 1, 1, 1), { code: "protocol_error" });
  assert.throws(read(type.PUBLISH, 1, 2), { code: "protocol_error" });
  assert.throws(read(type.CONNECT, 0x21, 0, 0), { code: "protocol_error" });
  assert.throws(read(type.PUBLISH, 0x21, 0, 1), { code: "malformed_packet" });
  assert.throws(read(type.PUBLISH, 0x7f), { code: "malformed_packet" });
});

Deno.test("a string keeps its byte-order mark, and may hold no U+0000 or surrogate", () => {
  const read = (...input) => new Reader(Uint8Array.of(0, input.length, ...input)).text();
  assert.equal(read(0xef, 0xbb, 0xbf, 0x61), "\ufeffa");
  assert.throws(() => read(0x61, 0), { code: "malformed_packet" });
  assert.throws(() => read(0xed, 0xa0, 0x80), { code: "malformed_packet" });
  assert.throws(() => new Writer().text("\ud800", "name"), { code: "invalid_argument" });
  assert.throws(() => new Writer().text("é".repeat(40_000), "name"), /80000 bytes/);
});

Deno.test("the topic cache never takes one topic for another", () => {
  const cache = new TopicCache(2);
  const name = fc.string({ unit: fc.constantFrom("a", "b", "/", "é"), minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(name, (sent) => cache.read(new Reader(Uint8Array.from(str(sent)))).name === sent),
    seeded,
  );
});
