import assert from "node:assert/strict";
import { JsonRpc, lengthPrefixed, lines } from "@netrole/raw";
import { Deframer } from "../../../packages/raw/deframer.ts";
import { pieces, typed } from "../harness.ts";
import { be, join, le, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";

const SIZES = [1, 2, 3, 4, 8];

function deframe(framing, input, cut) {
  const deframer = new Deframer(framing), messages = [];
  for (let piece of pieces(input, cut)) {
    while (piece.length > 0) {
      piece = piece.subarray(deframer.next(piece));
      if (deframer.frame) messages.push(framing.decode(deframer.frame).slice());
    }
  }
  const rest = deframer.rest();
  return rest ? [...messages, framing.decodeRest(rest)] : messages;
}

function rpc(r) {
  const id = r.pick(1, 2, "a", null, undefined);
  const members = r.pick(
    { method: r.pick("echo", "none", "toString"), params: r.pick([1, ']"'], { id: 2 }, undefined) },
    { result: [1] },
    { error: { code: -1, message: "a", data: {} } },
  );
  return { jsonrpc: "2.0", id, ...members };
}

export const RAW = {
  "raw-lines": {
    about: "Lines of text",
    make: (r) => r.some(0, 12, () => r.word("a|\xc3\xa9|\n|\r\n|\r|\xef\xbb\xbf")),
    split: true,
    run: (input, cut) => deframe(lines({ maxLength: 64, invalid: "replace" }), input, cut),
  },
  "raw-length-prefixed": {
    about: "Length prefixes of every size and order, and their round trip",
    make(r) {
      const mode = r.below(10);
      return [mode, r.some(0, 4, () => r.sized(SIZES[mode % 5], r.bytes(20), mode & 1 ? le : be))];
    },
    split: true,
    run(input, cut) {
      const [mode = 0] = input, body = input.subarray(1);
      const framing = lengthPrefixed({
        size: SIZES[mode % 5],
        littleEndian: mode % 2 === 1,
        inclusive: mode > 9,
      });
      const messages = deframe(framing, body, cut);
      assert.deepEqual(join(messages.map((it) => framing.encode(it))), body);
      return messages;
    },
  },
  "raw-json-rpc": {
    about: "JSON-RPC calls, batches and replies; every answer is well formed",
    make: (r) =>
      pack(r.some(1, 3, () => r.part(r.document(r.pick(rpc(r), r.some(0, 3, () => rpc(r))))))),
    run: simulated(async (input, { context, network, outcome }) => {
      const sent = [];
      const peer = new JsonRpc({ send: (text) => sent.push(text) }, {
        context,
        methods: { echo: (it) => it },
      });
      const call = peer.call("a").catch(typed);
      for (const message of unpack(input)) peer.receive(message);
      await network.idle();
      await outcome(Promise.all([peer.close(), call]));
      for (const reply of sent.slice(1).flatMap((text) => JSON.parse(text))) {
        assert(reply.jsonrpc === "2.0" && "id" in reply && "result" in reply !== "error" in reply);
      }
    }),
  },
};
