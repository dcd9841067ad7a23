import assert from "node:assert/strict";
import { connect, serve } from "@netrole/h2";
import { PREFACE } from "../../../packages/h2/frame.ts";
import { HpackDecoder } from "../../../packages/h2/hpack_decoder.ts";
import { HpackEncoder } from "../../../packages/h2/hpack_encoder.ts";
import { encodeBlock } from "../../support/h2.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";
import { CLASHES, fetchTwice, FIELDS, PATHS, reader } from "./h1.ts";

function frame(r, type, flags, id, ...parts) {
  const body = r.part(parts);
  return [be(3, r.number(body.length)), r.number(type), r.number(flags), be(4, r.number(id)), body];
}

/** RFC 7541 §5.1. */
function integer(first, bits, value) {
  const most = 2 ** bits - 1, bytes = [first | Math.min(value, most)];
  for (let rest = value - most; rest >= 0; rest = rest < 128 ? -1 : Math.floor(rest / 128)) {
    bytes.push(rest % 128 | (rest < 128 ? 0 : 128));
  }
  return bytes;
}

const fields = (r) =>
  r.some(0, 3, () => r.word(r.slip() ? CLASHES : FIELDS).split(/: (.*)/s).concat("").slice(0, 2));

function block(r, encoder, list) {
  const text = (it) => [integer(0, 7, r.number(it.length)), it];
  const byHand = () => list.map(([name, value]) => [r.pick(0, 0x10), text(name), text(value)]);
  return r.part(
    r.chance(0.05) && integer(0x20, 5, r.number(0, 100, 4096)),
    r.pick(byHand, () => encodeBlock(encoder, list)),
    r.slip() && integer(0x80, 7, r.number(2, 61, 62, 63)),
  );
}

function control(r, id) {
  const setting = () => [be(2, r.number(1, 3, 4, 6, 9)), be(4, r.number(0, 1, 100, 65_535))];
  return r.pick(
    () => frame(r, 2, 0, id, be(4, r.number(0)), 16),
    () => frame(r, 3, 0, id, be(4, r.number(0, 7, 8))),
    () => frame(r, 4, 0, 0, r.some(0, 3, setting)),
    () => frame(r, 4, 1, 0),
    () => frame(r, 6, r.below(2), 0, r.bytes(8, 8)),
    () => frame(r, 7, 0, 0, be(4, r.number(0, id)), be(4, r.number(0)), r.bytes(5)),
    () => frame(r, 8, 0, r.pick(0, id), be(4, r.number(1, 1000))),
    () => frame(r, r.pick(5, 10, 16, 99), 0, id, r.bytes(9)),
  );
}

/** The frames of messages whose heads `head` gives, with control frames among them. */
function conversation(r, head) {
  const encoder = new HpackEncoder();
  const headers = (id, list, end) => {
    const bytes = block(r, encoder, list), at = r.below(bytes.length);
    return r.pick(
      () => frame(r, 1, 4 | end, id, bytes),
      () => frame(r, 1, 44 | end, id, r.number(2), be(4, r.number(0)), 1, bytes, 0, 0),
      () => [frame(r, 1, end, id, bytes.subarray(0, at)), frame(r, 9, 4, id, bytes.subarray(at))],
    );
  };
  const data = (id, end) =>
    r.pick(frame(r, 0, end, id, r.bytes(9)), frame(r, 0, 8 | end, id, 1, "abc", 0));
  const message = (id) =>
    r.chance(0.3) ? headers(id, [...head(), ...fields(r)], 1) : [
      headers(id, [...head(), ...fields(r)], 0),
      r.some(0, 3, () => r.chance(0.3) ? control(r, id) : data(id, 0)),
      r.pick(() => data(id, 1), () => headers(id, fields(r), 1)),
    ];
  const next = (index) => [message(2 * index + 1), r.chance(0.3) && control(r, 2 * index + 1)];
  return [frame(r, 4, 0, 0), r.some(1, 3, next)];
}

/** After its peer's GOAWAY a server closes as soon as it is idle, which is a matter of timing. */
function goesAway(input) {
  let at = 0;
  while (at + 9 <= input.length && input[at + 3] !== 7) at += 9 + input.readUIntBE(at, 3);
  return at + 9 <= input.length;
}

export const H2 = {
  "h2-server": {
    about: "A client's frames",
    make: (r) =>
      conversation(r, () =>
        [
          [":method", r.word("GET|POST|POST|HEAD|OPTIONS|CONNECT|TRACE")],
          [":scheme", r.word("http|https")],
          [":authority", r.word("a|a:80|[::1]")],
          [":path", r.word(`${PATHS}|*`)],
          ...r.slip() ? [[":protocol", "websocket"]] : [],
        ].filter(() => !r.slip())),
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      await tell(await serve({ context, port: 0, fetch: reader(seen) }), PREFACE, input);
      if (goesAway(input)) return;
      return seen.length > 0 ? seen.map(JSON.stringify).sort() : { refused: true };
    }),
  },
  "h2-client": {
    about: "A server's frames",
    make: (r) => conversation(r, () => [[":status", r.word("200|200|200|204|304|404|103|101")]]),
    split: true,
    run: simulated((input, { context, answer, say }) =>
      answer(
        (port) => fetchTwice(connect(`http://127.0.0.1:${port}`, { context })),
        (peer) => say(peer, join(be(3, 0), 4, 0, be(4, 0)), input),
      )
    ),
  },
  "h2-hpack": {
    about: "Header blocks that share a table, and their round trip",
    make(r) {
      const encoder = new HpackEncoder();
      const any = () => [r.word("a|x-a"), r.bytes(r.pick(9, 3000)).toString("latin1")];
      return pack(r.some(1, 5, () => block(r, encoder, [...fields(r), ...r.some(0, 2, any)])));
    },
    run(input) {
      const [first, second] = [65_536, Infinity].map((size) => new HpackDecoder(size, () => true));
      const encoder = new HpackEncoder();
      for (const bytes of unpack(input)) {
        const list = first.decode(bytes, 0, bytes.length), again = encodeBlock(encoder, list);
        assert.deepEqual(second.decode(again, 0, again.length), list);
      }
    },
  },
};
