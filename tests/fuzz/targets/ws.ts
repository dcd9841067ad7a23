import assert from "node:assert/strict";
import { connect, serve } from "@netrole/ws";
import {
  acceptOffer,
  compressionSettings,
  readAnswer,
} from "../../../packages/ws/deflate_offer.ts";
import { acceptance, deflate, handshake } from "../../support/frames.ts";
import { be, join } from "../random.ts";
import { simulated } from "../simulation.ts";

const DEFLATE = "permessage-deflate";

function frames(r, masked) {
  const frame = (first, payload) => {
    const body = r.part(payload),
      size = r.number(body.length),
      key = masked !== r.slip() && r.bytes(4, 4);
    const wide = r.slip() ? r.pick(2, 8) : size < 126 ? 0 : size < 65_536 ? 2 : 8;
    const length = [(key ? 128 : 0) | (wide === 0 ? size : wide === 2 ? 126 : 127), be(wide, size)];
    return [r.number(first), length, key, body.map((byte, at) => byte ^ key[at & 3])];
  };
  const text = () =>
    r.word("a|\xc3\xa9|\xe2\x82\xac|\xf0\x9f\x98\x80|\xef\xbb\xbf").repeat(r.pick(0, 1, 9, 70));
  const ping = () => frame(r.pick(0x89, 0x8a), r.bytes(9));
  const message = () => {
    const [opcode, plain] = r.pick([1, join(text(), text())], [2, r.bytes(200)]);
    const [first, bytes] = r.chance() ? [opcode, plain] : [opcode | 0x40, deflate(plain)];
    const at = r.below(bytes.length);
    if (r.chance()) return frame(first | 0x80, bytes);
    return [
      frame(first, bytes.subarray(0, at)),
      r.some(0, 1, ping),
      frame(0x80, bytes.subarray(at)),
    ];
  };
  const close = () => frame(0x88, [be(2, r.number(1000, 1005, 3000)), r.word("|bye")]);
  return [r.some(1, 5, () => r.pick(message, message, ping)), r.some(0, 1, close)];
}

function extensions(r) {
  const parameter = () =>
    r.word(
      `server_no_context_takeover|client_no_context_takeover|client_max_window_bits|` +
        `client_max_window_bits=${r.number(8, 15)}|server_max_window_bits="${r.number(8, 9, 15)}"`,
    );
  return r.some(1, 2, () => [r.word(DEFLATE), ...r.some(0, 2, parameter)].join("; ")).join(", ");
}

const optional = (r) =>
  r.some(0, 3, () => [
    r.pick(
      `Sec-WebSocket-Extensions: ${extensions(r)}`,
      r.word(
        "Sec-WebSocket-Protocol: chat|Sec-WebSocket-Protocol: a, chat|Origin: http://a|Origin: null|Content-Length: 1",
      ),
    ),
    "\r\n",
  ]);

/** Options that note what a socket hears. */
const noting = (seen) => ({
  compression: { contextTakeover: true },
  message: (_socket, data) => void seen.push(data),
});

const dial = (context, seen) => async (port) => {
  const socket = await connect(`ws://127.0.0.1:${port}`, { context, ...noting(seen) });
  return [(await socket.closed).code, seen];
};

export const WS = {
  "ws-server": {
    about: "A client's frames, plain and deflated",
    make: (r) => frames(r, true),
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      const server = await serve({ context, port: 0, ...noting(seen) });
      const heard = await tell(server, handshake({ "Sec-WebSocket-Extensions": DEFLATE }), input);
      assert.match(heard, /^HTTP\/1.1 101/);
      return seen;
    }),
  },
  "ws-client": {
    about: "A server's frames, plain and deflated",
    make: (r) => frames(r, false),
    split: true,
    run: simulated(async (input, { context, answer, say }) => {
      const more = `Sec-WebSocket-Extensions: ${DEFLATE}\r\n`;
      const server = async (peer) => say(peer, await acceptance(peer, more), input);
      return (await answer(dial(context, []), server))[1];
    }),
  },
  "ws-handshake-server": {
    about: "Upgrade requests",
    make: (r) => [
      handshake({ Host: "a" }).trim().split("\r\n").map((line) => [r.part(line), "\r\n"]),
      [optional(r), "\r\n", frames(r, true)],
    ],
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      const heard = await tell(await serve({ context, port: 0, ...noting(seen) }), input);
      return heard.startsWith("HTTP/1.1 101") ? seen : { refused: true };
    }),
  },
  "ws-handshake-client": {
    about: "Answers to an upgrade",
    make: (r) => [
      [`HTTP/1.1 ${r.number(101)} A`, "Upgrade: websocket", "Connection: Upgrade", "ACCEPT"]
        .map((line) => [r.part(line), "\r\n"]),
      [r.chance() && optional(r), "\r\n", frames(r, false)],
    ],
    run: simulated((input, { context, answer, say }) =>
      answer(dial(context, []), async (peer) => {
        const [accept] = /Sec-WebSocket-Accept.*/.exec(await acceptance(peer));
        await say(peer, input.toString("latin1").replace("ACCEPT", accept));
      })
    ),
  },
  "ws-extensions": {
    about: "Offers and answers of permessage-deflate",
    make: extensions,
    run(input) {
      const settings = compressionSettings({ contextTakeover: true });
      readAnswer(input.toString("latin1"), settings);
      const agreed = acceptOffer(input.toString("latin1"), settings);
      if (!agreed) return { refused: true };
      assert(agreed.sendWindowBits >= 8 && agreed.sendWindowBits <= 15);
      assert.match(agreed.header, /^permessage-deflate(; \w+(=\d+)?)*$/);
    },
  },
};
