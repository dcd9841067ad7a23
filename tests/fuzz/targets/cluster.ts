import assert from "node:assert/strict";
import { parseAddress } from "../../../packages/cluster/engine/address.ts";
import {
  encodeNames,
  readBody,
  RECORD,
  VERSION,
  writeRecord,
} from "../../../packages/cluster/engine/envelope.ts";
import { Incoming } from "../../../packages/cluster/engine/incoming.ts";
import { encodeRecord, RecordReader } from "../../../packages/cluster/workers/records.ts";
import { pieces } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { url } from "./net.ts";

function envelopes(r, sequence) {
  const field = (kind, bytes) => [be(4, r.number(bytes.length * 4 + kind)), bytes];
  const name = () => r.part(encodeNames("", r.pick("a", "é", "\ud800")));
  const record = () => [r.below(4), field(r.below(2), join(r.word("|a|\xc3\xa9")))];
  const body = join(name(), r.some(0, 3, record)), size = r.pick(body.length, 9, 20);
  return Array.from({ length: Math.ceil(body.length / (size || 1)) }, (_, index) => [
    [r.number(VERSION), be(6, r.number(5)), be(6, r.number(7)), be(6, r.number(sequence))],
    [
      be(4, r.number(body.length)),
      be(4, r.number(index * size)),
      body.subarray(index * size, (index + 1) * size),
    ],
  ]);
}

export const CLUSTER = {
  "cluster-envelope": {
    about: "Envelopes, whole and in parts, and their round trip",
    make: (r) => pack(r.some(1, 3, (index) => envelopes(r, index + 1)).flat()),
    run(input) {
      const incoming = new Incoming(1, 2 ** 20, {
        deliver(...given) {
          const [vhost, topic, data, flags] = given,
            record = new Uint8Array(RECORD + 3 * data.length);
          const body = join(
            encodeNames(vhost, topic),
            record.subarray(0, writeRecord(record, 0, data, flags)),
          );
          const expected = [vhost, topic, data.toWellFormed?.() ?? data, flags];
          assert(readBody(body, 0, { deliver: (...again) => assert.deepEqual(again, expected) }));
        },
      });
      return { refused: unpack(input).map((frame) => incoming.take(frame)).find(Boolean) };
    },
  },
  "cluster-records": {
    about: "The round trip of records between workers",
    make: (r) => pack(r.some(1, 9, () => r.pick(r.word("|a|\xc3\xa9"), r.bytes(20)))),
    split: true,
    run(input, cut) {
      const fields = unpack(input), reader = new RecordReader(), got = [];
      const sent = fields.map((it, index) => [
        `${fields.at(index - 1)}`,
        it.toString("utf16le"),
        index % 2 ? `${it}` : it,
        it.length & 0xff,
      ]);
      const deliver = (vhost, topic, data, flags) =>
        got.push([vhost, topic, typeof data === "string" ? data : join(data), flags]);
      for (const piece of pieces(join(sent.map((it) => join(encodeRecord(...it)))), cut)) {
        reader.append(piece);
        reader.deliver({ deliver });
      }
      assert.deepEqual(got, sent);
    },
  },
  "cluster-addresses": {
    about: "Backplane URLs",
    make: (r) => [url(r, "a://|as://"), r.word("||,b:1")],
    run: (input) =>
      parseAddress(input.toString(), {
        schemes: { a: false, as: true },
        defaultPort: 1,
        clustered: input.length % 2 === 0,
      }),
  },
};
