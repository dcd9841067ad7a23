import assert from "node:assert/strict";
import { Directory, Topics } from "@netrole/core/internal";
import { connect, serve } from "@netrole/mqtt";
import { filterFault, FilterTree } from "../../../packages/core/topic_filter.ts";
import * as control from "../../../packages/mqtt/codec/control.ts";
import { Reader } from "../../../packages/mqtt/codec/reader.ts";
import { parseFilter } from "../../../packages/mqtt/topic.ts";
import { connectPacket, memoryStore } from "../../support/mqtt.ts";
import { strays, typed } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";

const TOPICS = "a|a/b|/|$SYS/a|a/\xc3\xa9", FILTERS = `${TOPICS}|#|+|a/#|+/+|$share/g/a/+`;

const varint = (value) =>
  value > 127 ? [value % 128 | 128, varint(Math.floor(value / 128))] : value;

/** The packets of one version. */
function grammar(r, version) {
  const measured = (...parts) => {
    const body = r.part(parts);
    return [varint(r.number(body.length)), body];
  };
  const packet = (first, ...parts) => [r.number(first), measured(parts)];
  const text = (words) => r.sized(2, r.word(words));
  const whole = (size, ...values) => () => be(size, r.number(...values));
  const id = whole(2, 1, 2, 3), flag = whole(1, 0, 1), name = () => text(TOPICS);
  const VALUES = {
    ...{
      1: flag,
      2: whole(4, 0, 1),
      3: name,
      8: name,
      9: name,
      11: () => varint(r.number(1, 200)),
    },
    ...{ 17: whole(4, 0, 5), 18: name, 19: id, 21: name, 22: name, 23: flag, 24: whole(4, 1) },
    ...{ 25: flag, 28: name, 31: name, 33: id, 34: id, 35: id, 36: flag, 37: flag },
    ...{ 38: () => [name(), name()], 39: whole(4, 20, 999), 40: flag, 41: flag, 42: flag },
  };
  const properties = (...keys) => {
    const chosen = [...keys, 38].filter(() => r.chance(0.25));
    if (r.slip()) chosen.push(Number(r.pick(...Object.keys(VALUES))));
    return version === 5 && measured(chosen.map((key) => [key, VALUES[key]()]));
  };
  const reason = (...codes) =>
    version === 5 && r.chance() && [r.number(0, ...codes), properties(31)];
  const publish = (...keys) => {
    const qos = r.below(3), first = 0x30 | qos << 1 | r.below(2) | (qos && r.pick(0, 8));
    return packet(
      first,
      name(),
      qos > 0 && id(),
      properties(1, 2, 3, 8, 9, 35, ...keys),
      r.word("|a"),
    );
  };
  const ack = () => packet(r.pick(0x40, 0x50, 0x62, 0x70), id(), reason());
  const rare = () => r.pick(packet(0xe0, reason(4, 0x80)), packet(0xf0, 0x18, properties(21, 22)));
  const options = () =>
    r.number(version === 5 ? r.below(3) << 4 | r.below(4) << 2 | r.below(3) : r.below(3));
  const hello = (will = r.chance(), login = r.chance()) => [
    [
      text("MQTT"),
      r.number(version),
      r.number(r.pick(0, 2) | (will && r.pick(4, 44)) | (login && 0xc0)),
    ],
    [be(2, r.number(0, 1)), properties(17, 23, 25, 33, 34, 39), text("a|a|")],
    [will && [properties(1, 2, 3, 8, 9, 24), name(), name()], login && [name(), name()]],
  ];
  return {
    hello,
    client: () => [
      packet(0x10, hello()),
      r.some(
        0,
        8,
        () =>
          r.pick(
            publish,
            publish,
            ack,
            packet(0xc0),
            () =>
              packet(0x82, id(), properties(11), r.some(1, 3, () => [text(FILTERS), options()])),
            () => packet(0xa2, id(), properties(), text(FILTERS)),
          ),
      ),
      r.some(0, 1, rare),
    ],
    server: () =>
      pack([
        packet(
          0x20,
          r.number(0),
          r.number(0),
          properties(17, 18, 19, 33, 34, 36, 37, 39, 40, 41, 42),
        ),
        [
          r.chance(0.8) &&
          packet(0x90, be(2, r.number(1)), properties(31), r.number(0, 1, 2, 0x80)),
          r.some(0, 6, () => r.pick(() => publish(11), () => publish(11), ack, packet(0xd0))),
          r.some(0, 1, () => r.pick(rare, packet(0xb0, id(), properties(31), version === 5 && 0))),
        ],
      ]),
  };
}

const broker = (version) => ({
  about: "A client's packets",
  make: (r) => grammar(r, version).client(),
  split: true,
  run: simulated(async (input, { context, network, tell }) => {
    const server = await serve({ context, port: 1883 }), seen = [];
    const watcher = await connect("mqtt://127.0.0.1", { context, retry: false });
    await watcher.subscribe("#", ({ topic, payload }) => void seen.push([topic, join(payload)]));
    const heard = await tell(server, input);
    await network.idle();
    await watcher.publish("still/served", "", { qos: 1 });
    return heard[0] === "\x20" && heard[3] === "\0" ? seen : { refused: true };
  }),
});

const client = (version) => ({
  about: "A broker's packets",
  make: (r) => grammar(r, version).server(),
  split: true,
  run: simulated((input, { context, answer, say }) =>
    answer(async (port) => {
      const seen = [];
      const options = { context, version, retry: false };
      const client = await connect(`mqtt://127.0.0.1:${port}`, options);
      const note = ({ topic, payload }) => void seen.push([topic, join(payload)]);
      const calls = [client.subscribe("#", note, { qos: 2 }), client.publish("a", "", { qos: 2 })];
      await Promise.all([...calls, client.closed].map((call) => call.catch(typed)));
      return seen;
    }, (peer) => say(peer, ...unpack(input)))
  ),
});

/** MQTT 5 §4.7, as directly as it can be put. */
function matches([head, ...filter], [level, ...topic]) {
  if (head === "#" || head === undefined || level === undefined) {
    return head === "#" || head === level;
  }
  return (head === "+" || head === level) && matches(filter, topic);
}

export const MQTT = {
  "mqtt-broker-3": broker(4),
  "mqtt-broker-5": broker(5),
  "mqtt-client-3": client(4),
  "mqtt-client-5": client(5),
  "mqtt-connect": {
    about: "CONNECT and its properties, and their round trip",
    make: (r) => grammar(r, r.pick(4, 5)).hello(),
    run(input) {
      const read = (bytes) => {
        const reader = new Reader(new Uint8Array(bytes)), version = control.readVersion(reader);
        return [version, control.readConnect(reader, version)];
      };
      const first = read(input), again = control.encodeConnect(...first);
      assert.deepEqual(
        read(again.subarray(2 + again.subarray(1).findIndex((it) => it < 128))),
        first,
      );
    },
  },
  "mqtt-twins": {
    about: "Messages from a broker on another thread or machine",
    make(r) {
      const properties = r.pick([], [1, 1], [3, r.sized(2, "a/b")], [0x26, 0, 1, "k", 0, 1, "v"]);
      const head = [r.number(1), r.number(0, 1, 2, 4), be(6, r.number(0, 5000))];
      return [head, r.sized(4, properties), r.bytes(20)];
    },
    run: simulated(async (input, { context, network }) => {
      let uplink, refused;
      const added = (name, topics) => name.startsWith("mqtt") && (uplink = Topics.uplinkOf(topics));
      Directory.of(context).watch({ added, removed() {} });
      const { port } = await serve({ context, port: 0 });
      const client = await connect(`mqtt://127.0.0.1:${port}`, { context, retry: false });
      await client.subscribe("a", () => {}, { qos: 2 });
      uplink.receive("a", input, 0);
      await network.idle();
      assert(client.connected);
      // The broker reports what it cannot read.
      if (/another broker is damaged/.test(strays[0])) refused = strays.shift();
      return { refused };
    }),
  },
  "mqtt-store": {
    about: "A store's damaged records, and the session that they resume",
    make(r) {
      const stray = (field) => r.slip() ? r.pick(null, -1, 0.5, "x", [], {}, true) : field;
      const json = (fields) => r.part(JSON.stringify(fields.map(stray)));
      const head = json([1, false, false, -1, 0]);
      const records = {
        version: r.word("1"),
        m1: [r.sized(2, head), r.sized(2, r.word(TOPICS)), r.number(0), r.bytes(9)],
        s2: json(["a", r.pick(null, 9000), 0, r.pick(null, 1), 0, null]),
        [`f2/${r.word(FILTERS)}`]: json([1, false, false, r.pick(null, [1])]),
        d3: json([2, 1, 2, null, r.pick(0, 1), r.chance(), null]),
        "u2/1": "",
        ra: r.word("1"),
      };
      return pack(Object.entries(records).filter(() => !r.slip()).flat());
    },
    run: simulated(async (input, { context, tell }) => {
      const fields = unpack(input), records = new Map();
      while (fields.length >= 2) {
        const [key, value] = fields.splice(0, 2);
        records.set(`${key}`, `${key}`.startsWith("m") ? new Uint8Array(value) : `${value}`);
      }
      const server = await serve({ context, port: 0, store: memoryStore(records) });
      await tell(server, connectPacket("a", { flags: 0 }));
    }),
  },
  "mqtt-filters": {
    about: "Topic filters, against a plain matcher",
    make: (r) =>
      r.some(2, 6, () => r.some(1, 4, () => r.word("a|b||+|#|$s|$share")).join("/")).join("\n"),
    run(input) {
      const lines = input.toString().split("\n").slice(0, 16), tree = new FilterTree();
      const filters = [...new Set(lines)].filter((line) => (parseFilter(line), !filterFault(line)));
      for (const filter of filters) tree.set(filter, filter);
      for (const topic of lines.filter((line) => /^[^+#]+$/.test(line))) {
        const expected = filters.filter((filter) =>
          !(topic[0] === "$" && /^[+#]/.test(filter)) &&
          matches(filter.split("/"), topic.split("/"))
        );
        assert.deepEqual(tree.match(topic).sort(), expected.sort());
      }
      for (const filter of filters) tree.delete(filter);
      assert(tree.empty);
    },
  },
};
