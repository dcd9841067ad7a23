import assert from "node:assert/strict";
import { Buffer, isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import { deflateRawSync } from "node:zlib";
import fc from "fast-check";
import { MemoryNetwork } from "@netrole/core/memory";
import { compile } from "../../tools/build_wasm.ts";
import { ALL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import {
  binary,
  close,
  closeCode,
  continuation,
  deflate,
  frame,
  handshake,
  inflate,
  nextFrame,
  ping,
  rawClient,
  text,
} from "../../tests/support/frames.ts";
import { Peer } from "../../tests/support/peer.ts";
import { mask } from "./mask.ts";
import { MASK_WASM } from "./mask_wasm.ts";
import { serve } from "./mod.ts";
import { Utf8Checker } from "./utf8.ts";

const MEMORY = ["memory"];
const RUNS = { seed: 6455, numRuns: 150 };
const OFFER = { "Sec-WebSocket-Extensions": "permessage-deflate" };
const [MORE, DEFLATED] = [{ fin: false }, { rsv: 4 }];
const echo = {
  compression: true,
  message: (socket, data) => socket.send(data, { compress: false }),
};

async function pair(context, options, headers = OFFER) {
  return rawClient(await serve({ context, port: 0, ...echo, ...options }), headers);
}

testOn(MEMORY, "a ping between fragments is answered before the message ends", async (t) => {
  const peer = await pair(t.context);
  peer.send(text("he", MORE), ping("?"));
  assert.deepEqual((await nextFrame(peer)).opcode, 10);
  peer.send(continuation("llo"));
  assert.equal(String((await nextFrame(peer)).payload), "hello");
});

testOn(ALL_DRIVERS, "300 KB of text, cut inside characters, is one message", async (t) => {
  const peer = await pair(t.context);
  const bytes = Buffer.from("€".repeat(100_000));
  const part = (n) => bytes.subarray(n * 131_072, (n + 1) * 131_072);
  peer.send(text(part(0), MORE), continuation(part(1), MORE), continuation(part(2)));
  const { opcode, payload } = await nextFrame(peer);
  assert.ok(opcode === 1 && payload.equals(bytes));
});

testOn(ALL_DRIVERS, "every size of length field, and 16 MiB, come back whole", async (t) => {
  const peer = await pair(t.context);
  for (const size of [0, 1, 125, 126, 65_535, 65_536, 16 * 1024 * 1024]) {
    const payload = randomBytes(size);
    peer.send(binary(payload));
    assert.ok((await nextFrame(peer)).payload.equals(payload), `${size}`);
  }
});

testOn(MEMORY, "a byte-order mark and U+FFFD are kept", async ({ context }) => {
  const peer = await pair(context);
  peer.send(text("\ufeffa\ufffd"));
  assert.equal(String((await nextFrame(peer)).payload), "\ufeffa\ufffd");
});

testOn(ALL_DRIVERS, "a compressed message that is empty is an empty message", async (t) => {
  const peer = await pair(t.context, { compression: { contextTakeover: true } });
  peer.send(text([0], DEFLATED), text([], DEFLATED), text(deflate("after"), DEFLATED));
  for (const expected of ["", "", "after"]) {
    assert.equal(String((await nextFrame(peer)).payload), expected);
  }
});

testOn(MEMORY, "a message may end with a final deflate block", async ({ context }) => {
  const peer = await pair(context, { compression: { contextTakeover: true } });
  const final = deflateRawSync("Hello");
  peer.send(text([...final, 0], DEFLATED), text(final, DEFLATED), text(deflate("Hello"), DEFLATED));
  for (let i = 0; i < 3; i++) assert.equal(String((await nextFrame(peer)).payload), "Hello");
});

testOn(ALL_DRIVERS, "a window of 8 bits is honoured", async ({ context }) => {
  const offer = { "Sec-WebSocket-Extensions": "permessage-deflate; server_max_window_bits=8" };
  const peer = await pair(context, { message: (socket, data) => socket.send(data) }, offer);
  peer.send(text(deflate("ab".repeat(500)), DEFLATED));
  const { compressed, payload } = await nextFrame(peer);
  assert.deepEqual([compressed, String(payload)], [false, "ab".repeat(500)]);
});

testOn(MEMORY, "a message is compressed unless it is small or vetoed", async ({ context }) => {
  const long = "ab".repeat(500);
  const peer = await pair(context, {
    compression: { threshold: 128 },
    open(socket) {
      socket.send(long);
      socket.send(long, { compress: false });
      socket.send("short");
    },
  });
  assert.equal(String(inflate((await nextFrame(peer)).payload)), long);
  assert.deepEqual([(await nextFrame(peer)).compressed, (await nextFrame(peer)).compressed], [
    false,
    false,
  ]);
});

const MIB = 1024 * 1024;
const FAULTS = {
  "an unmasked frame": [1002, text("a", { masked: false })],
  "a reserved bit": [1002, text("a", { rsv: 2 })],
  "a reserved opcode": [1002, frame(3)],
  "a reserved control opcode": [1002, frame(11)],
  "a fragmented ping": [1002, ping("", MORE)],
  "a long ping": [1002, ping("a".repeat(126))],
  "a compressed ping": [1002, ping("", DEFLATED)],
  "a compressed continuation": [1002, text("", MORE), continuation("", DEFLATED)],
  "a stray continuation": [1002, continuation("a")],
  "a message inside a message": [1002, text("a", MORE), text("b")],
  "a negative length": [1002, binary("", { size: 2 ** 63 })],
  "a close of one byte": [1002, frame(8, [3])],
  "a close with 1005": [1002, close(1005)],
  "a close with 2999": [1002, close(2999)],
  "a close reason that is not UTF-8": [1007, close(1000, [0xff])],
  "an encoded surrogate": [1007, text([0xed, 0xa0, 0x80])],
  "text that ends inside a character": [1007, text([0x61], MORE), continuation([0xe2, 0x82])],
  "a bad byte in mid-frame": [1007, text([0x61, 0xf4, 0x90], { size: 1000 })],
  "compressed text that is not UTF-8": [1007, text(deflate(Buffer.of(0xc0, 0x80)), DEFLATED)],
  "bytes that do not inflate": [1007, binary([0xff, 0xff, 0xff], DEFLATED)],
  "a header that promises too much": [1009, binary("", { size: 16 * MIB + 1 })],
  "fragments that add up to too much": [
    1009,
    binary("a", MORE),
    continuation("", { size: 16 * MIB }),
  ],
  "a message that inflates to too much": [
    1009,
    binary(deflate(Buffer.alloc(16 * MIB + 1)), DEFLATED),
  ],
};

for (const [what, [code, ...frames]] of Object.entries(FAULTS)) {
  testOn(MEMORY, `${what} closes with ${code}`, async ({ context }) => {
    const closed = Promise.withResolvers();
    const peer = await pair(context, { close: (_socket, info) => closed.resolve(info) });
    peer.send(...frames);
    assert.equal(await closeCode(peer), code);
    assert.equal(await peer.readToEnd(), "");
    const info = await closed.promise;
    assert.deepEqual([info.code, info.fault, info.error.closeCode], [code, "peer", code]);
  });
}

testOn(ALL_DRIVERS, "a message is the user's to keep, and shows no other connection", async (t) => {
  const kept = [];
  const message = (socket, data) => (kept.push(data), socket.send("ok"));
  const server = await serve({ context: t.context, port: 0, message });
  for (const fill of [1, 2, 1]) {
    const peer = await rawClient(server);
    peer.send(...[5, 300, 9000].map((size) => binary(Buffer.alloc(size, fill))));
    for (let i = 0; i < 3; i++) await nextFrame(peer);
  }
  for (const [i, data] of kept.entries()) {
    const fill = [1, 2, 1][Math.floor(i / 3)];
    assert.ok(data.every((byte) => byte === fill));
    assert.ok(new Uint8Array(data.buffer).every((byte) => byte === fill || byte === 0));
  }
});

testOn(
  MEMORY,
  "messages stay whole and apart when more peers chat than may keep a slab",
  async (t) => {
    const kept = [];
    const message = (socket, data) => (kept.push(data), socket.send("ok"));
    const server = await serve({ context: t.context, port: 0, message });
    const peers = await Promise.all(Array.from({ length: 1100 }, () => rawClient(server)));
    for (let round = 0; round < 4; round++) {
      for (const [id, peer] of peers.entries()) {
        const payload = new Uint8Array(Uint16Array.of(id + 1, id + 1, id + 1).buffer);
        peer.send(...Array(id % 3 + 1).fill(binary(payload)));
      }
      await Promise.all(peers.map(async (peer, id) => {
        for (let i = 0; i <= id % 3; i++) await nextFrame(peer);
      }));
    }
    assert.equal(kept.length, 4 * 2199);
    for (const data of kept) {
      const [id, ...same] = new Uint16Array(data.buffer, data.byteOffset, 3);
      assert.deepEqual(same, [id, id]);
      assert.ok(id > 0 && new Uint16Array(data.buffer).every((it) => it === id || it === 0));
    }
  },
);

testOn(MEMORY, "a handler may transfer a message's buffer", async ({ context }) => {
  const message = (socket, data) => socket.send(structuredClone(data, { transfer: [data.buffer] }));
  const peer = await pair(context, { message }, {});
  peer.send(binary("one"), binary("two"), binary("three"));
  for (const word of ["one", "two", "three"]) {
    assert.equal(String((await nextFrame(peer)).payload), word);
  }
});

testOn(MEMORY, "a reader's transfer of one message leaves those that wait", async ({ context }) => {
  const open = async (socket) => {
    for await (const data of socket) {
      socket.send(structuredClone(data, { transfer: [data.buffer] }));
    }
  };
  const peer = await pair(context, { open, message: undefined }, {});
  peer.send(binary("one"), binary("two"), binary("three"));
  for (const word of ["one", "two", "three"]) {
    assert.equal(String((await nextFrame(peer)).payload), word);
  }
});

async function outcome(input, sizes, borrow = false) {
  const [messages, errors] = [[], []];
  let reads = 0;
  const chunkSize = () => sizes[reads++ % sizes.length];
  await using network = new MemoryNetwork({ chunkSize, onError: (error) => errors.push(error) });
  const message = (_socket, data) => messages.push(typeof data === "string" ? data : [...data]);
  const { context, port } = await serve({
    context: network.context,
    port: 0,
    compression: true,
    borrow,
    message,
  });
  const peer = await Peer.dial({ context, port });
  peer.send(handshake(OFFER), input);
  await network.idle();
  assert.deepEqual(errors, []);
  return { messages, replies: peer.text };
}

const splits = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });
const messages = fc.array(
  fc.record({
    data: fc.oneof(
      fc.string({ unit: "binary" }),
      fc.array(fc.nat(255), { maxLength: 400, size: "max" }),
    ),
    compressed: fc.boolean(),
    cut: fc.option(fc.nat(40)),
  }),
  { maxLength: 6 },
);

function wire(list) {
  return Buffer.concat(list.flatMap(({ data, compressed, cut }) => {
    const payload = compressed ? deflate(Buffer.from(data)) : Buffer.from(data);
    const [opcode, rsv] = [typeof data === "string" ? 1 : 2, compressed ? 4 : 0];
    if (cut === null) return [frame(opcode, payload, { rsv })];
    return [
      frame(opcode, payload.subarray(0, cut), { rsv, fin: false }),
      ping("p"),
      continuation(payload.subarray(cut)),
    ];
  }));
}

Deno.test("any split of valid frames gives the same messages", () =>
  fc.assert(
    fc.asyncProperty(messages, splits, fc.boolean(), async (list, sizes, borrow) => {
      assert.deepEqual(
        (await outcome(wire(list), sizes, borrow)).messages,
        list.map(({ data }) => data),
      );
    }),
    RUNS,
  ));

Deno.test("damaged frames and noise meet the same fate at any split, and never a crash", () => {
  const damaged = fc.tuple(messages, fc.nat(), fc.nat(255)).map(([list, at, byte]) => {
    const bytes = wire(list);
    bytes[at % bytes.length] = byte;
    return bytes;
  });
  return fc.assert(
    fc.asyncProperty(fc.oneof(damaged, fc.uint8Array()), splits, async (input, sizes) => {
      assert.deepEqual(
        (await outcome(input, sizes)).messages,
        (await outcome(input, [65_536])).messages,
      );
    }),
    RUNS,
  );
});

Deno.test("text in parts is judged as it is whole", () => {
  const byte = fc.constantFrom(
    0x41,
    0x80,
    0x8f,
    0x90,
    0xa0,
    0xbf,
    0xc0,
    0xc2,
    0xe0,
    0xe2,
    0xed,
    0xf0,
    0xf4,
    0xf5,
  );
  const piece = fc.oneof(byte.map((it) => [it]), {
    arbitrary: fc.string({ unit: "binary" }),
    weight: 3,
  });
  fc.assert(
    fc.property(fc.array(piece), fc.integer({ min: 1, max: 9 }), (pieces, step) => {
      const bytes = Buffer.concat(pieces.map((it) => Buffer.from(it)));
      const check = () => {
        const checker = new Utf8Checker();
        for (let at = 0; at < bytes.length; at += step) checker.push(bytes.subarray(at, at + step));
        checker.end();
      };
      if (isUtf8(bytes)) check();
      else assert.throws(check, { closeCode: 1007 });
    }),
    { ...RUNS, numRuns: 2000 },
  );
});

Deno.test("masking is right at every length and offset, and touches nothing else", () => {
  const source = randomBytes(40_000);
  for (const length of [0, 3, 64, 159, 160, 161, 16_383, 16_384, 16_385, 39_000]) {
    const target = new Uint8Array(length + 10);
    mask(source, 3, 3 + length, 0xf1e2d3c4 | 0, target, 5);
    const key = [0xc4, 0xd3, 0xe2, 0xf1];
    assert.ok(
      target.every((byte, i) =>
        byte === (i < 5 || i >= length + 5 ? 0 : source[i - 2] ^ key[(i - 5) % 4])
      ),
    );
  }
});

Deno.test("the committed WebAssembly is what its source builds", async () => {
  assert.equal(Buffer.from(await compile()).toString("base64"), MASK_WASM);
});

testOn(MEMORY, "text goes out with the shortest header that its bytes allow", async (t) => {
  const peer = await pair(t.context, {}, {});
  for (const unit of ["a", "é", "€", "😀"]) {
    for (const count of [0, 31, 32, 41, 42, 62, 63, 125, 126, 21_844, 21_845, 21_846]) {
      const sent = unit.repeat(count);
      peer.send(text(sent));
      const expected = frame(1, sent, { masked: false });
      assert.deepEqual(Buffer.from(await peer.read(expected.length)), Buffer.from(expected));
    }
  }
});
