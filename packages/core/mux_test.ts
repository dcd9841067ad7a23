import assert from "node:assert/strict";
import { bytesOf, recorder, simulate, textOf } from "../../tests/support/scripted.ts";
import { RESET } from "./close_reason.ts";
import { Mux } from "./mux.ts";

const QUANTUM = 16 * 1024;

/** A mux with no frame headers, where each stream may send as many bytes as it has credit. */
function setUp(open, overrides = {}, limits = { highWatermark: 1000 }) {
  const signals = [];
  const handlers = {
    writable: () => mux.writable(),
    closed: (_wsi, reason) => (link.events.push(`closed ${reason.code}`), mux.close(reason)),
  };
  const link = open({ handlers, limits, tls: { alpn: "mux" } });
  const mux = new Mux(link.wsi, {
    send({ state }, bytes) {
      const taken = Math.min(bytes.length, state.credit);
      state.credit -= taken;
      link.wsi.write(bytes.subarray(0, taken));
      return taken;
    },
    end: ({ id }, final) => signals.push(`${id} end${final ? " final" : ""}`),
    setReading: ({ id }, reading) => signals.push(`${id} ${reading ? "start" : "stop"}`),
    closed: ({ id }, { code }, orderly) => signals.push(`${id} closed ${code} ${orderly}`),
    ...overrides,
  });
  const stream = (id, credit = Infinity) => {
    const events = [];
    return mux.open(id, { credit, events }, recorder(events), undefined);
  };
  link.heard();
  return { link, mux, signals, stream };
}

simulate("a stream is a wsi of its own, which knows its parent and its TLS", (t) => {
  const { link, mux, stream } = setUp(t.open);
  const [one, three] = [stream(1), stream(3)];
  one.receive(bytesOf("hello"));
  three.wsi.write(bytesOf("reply"));
  link.heard();
  assert.deepEqual([one.state.events, three.state.events], [["open", "data hello"], ["open"]]);
  assert.equal(link.sent, "reply");
  assert.ok(one.wsi.parent === link.wsi && mux.get(3) === three);
  assert.equal(one.wsi.tls.alpn, "mux");
  assert.deepEqual([mux.size, [...mux.streams()].map(({ id }) => id)], [2, [1, 3]]);
  assert.throws(() => stream(1), { code: "invalid_state" });
  assert.equal(t.context.metrics.snapshot().connections_open, 1);
});

simulate("streams that have more than the link takes get equal turns", ({ open }) => {
  const { link, stream } = setUp(open);
  link.room = 0;
  for (const [id, letter] of ["a", "b", "c"].entries()) {
    stream(id).wsi.write(bytesOf(letter.repeat(20 * QUANTUM)));
  }
  while (link.wsi.buffered > 0) {
    link.allow(5000);
    link.heard();
    assert.ok(link.wsi.buffered <= 1000 + QUANTUM);
  }
  const turns = link.sent.match(/[^]{16384}/g).map((turn) => turn[0]).join("");
  assert.equal(turns, `a${"abc".repeat(19)}bc`);
});

simulate("a small message does not wait behind all of a large one", ({ open }) => {
  const { link, stream } = setUp(open);
  link.room = 0;
  stream(1).wsi.write(new Uint8Array(100 * QUANTUM));
  stream(2).wsi.write(bytesOf("urgent"));
  link.heard();
  link.allow(Infinity);
  link.heard();
  assert.equal(link.sent.indexOf("urgent"), 2 * QUANTUM);
  assert.equal(link.sent.length, 100 * QUANTUM + 6);
});

simulate("a stream with no credit waits to be woken, and holds up no other", ({ open }) => {
  const { link, mux, stream } = setUp(open);
  const [one, two, free] = [stream(1, 2), stream(2, 0), stream(3)];
  one.wsi.write(bytesOf("abcdef"));
  two.wsi.write(bytesOf("XY"));
  free.wsi.write(bytesOf("-"));
  link.heard();
  assert.deepEqual([link.sent, one.wsi.buffered], ["ab-", 4]);
  one.state.credit = two.state.credit = 2;
  mux.wake(one);
  link.heard();
  assert.equal(link.sent, "ab-cd");
  one.state.credit = 2;
  mux.wake();
  link.heard();
  assert.equal(link.sent, "ab-cdXYef");
});

simulate("a stream is congested, released and timed out by itself", async (t) => {
  const { link, mux, stream } = setUp(t.open);
  const [slow, dead] = [stream(1, 0), stream(2, 0)];
  assert.equal(slow.wsi.write(new Uint8Array(300_000)), "congested");
  dead.wsi.write(bytesOf("x"));
  slow.state.credit = Infinity;
  mux.wake(slow);
  await t.network.advance(60_000);
  assert.deepEqual(slow.state.events, ["open", "writable"]);
  assert.deepEqual(dead.state.events, ["open", "closed timeout"]);
  assert.deepEqual([link.wsi.state, link.sent.length], ["established", 300_000]);
});

simulate("a paused stream stops its peer's credit, and not the link", ({ open }) => {
  const { link, signals, stream } = setUp(open);
  const one = stream(1);
  one.wsi.pause();
  one.receive(bytesOf("held"));
  one.wsi.resume();
  link.heard();
  assert.deepEqual([signals, link.calls], [["1 stop", "1 start"], []]);
  assert.deepEqual(one.state.events, ["open", "data held"]);
});

simulate("a stream's end follows its last byte, and it closes when both have ended", (t) => {
  const { link, mux, signals, stream } = setUp(t.open);
  const one = stream(1, 0);
  one.wsi.write(bytesOf("last"));
  one.wsi.end();
  one.receiveEnd();
  link.heard();
  assert.deepEqual(signals, []);
  one.state.credit = 4;
  mux.wake(one);
  link.heard();
  assert.deepEqual([link.sent, signals, mux.size], ["last", ["1 end", "1 closed done true"], 0]);
});

simulate("an aborted stream gives up its turn, and its number can be used again", ({ open }) => {
  const { link, signals, stream } = setUp(open);
  link.room = 0;
  const first = stream(1);
  first.wsi.write(new Uint8Array(10 * QUANTUM));
  first.wsi.abort();
  stream(1).wsi.write(bytesOf("again"));
  link.allow(Infinity);
  link.heard();
  assert.deepEqual([signals, link.sent.slice(QUANTUM)], [["1 closed aborted false"], "again"]);
});

simulate("when the link goes, every stream closes once with its reason", ({ open }) => {
  const { link, mux, stream } = setUp(open);
  const streams = [stream(1), stream(2, 0)];
  for (const { wsi } of streams) wsi.write(bytesOf("unsent"));
  link.wsi.abort(RESET);
  link.heard();
  for (const { state } of streams) assert.deepEqual(state.events, ["open", "closed reset"]);
  assert.equal(mux.size, 0);
});

simulate("a mux can ride on a stream of another", ({ open }) => {
  const { link, stream } = setUp(open);
  const carrier = stream(1).wsi;
  const send = ({ id }, bytes) => (carrier.write(bytesOf(`(${id}${textOf(bytes)})`)), bytes.length);
  const inner = new Mux(carrier, { send, end() {}, setReading() {}, closed() {} });
  const [a, b] = [7, 8].map((id) => inner.open(id, undefined, recorder([]), undefined).wsi);
  for (const [wsi, text] of [[a, "a"], [b, "b"], [a, "c"]]) wsi.write(bytesOf(text));
  link.heard();
  assert.deepEqual(link.writes, ["(7ac)(8b)"]);
});

simulate("a framing that throws is reported, and ends its own link only", (t) => {
  for (const name of ["send", "end", "setReading", "closed"]) {
    const { link, stream } = setUp(t.open, { [name]: () => assert.fail(name) });
    const bystander = t.open();
    const one = stream(1);
    one.wsi.write(bytesOf("out"));
    one.wsi.pause();
    one.receive(bytesOf("in"));
    one.wsi.close();
    one.receiveEnd();
    bystander.wsi.write(bytesOf("fine"));
    assert.deepEqual([link.heard(), bystander.sent], [["closed handler_error"], "fine"]);
    assert.match(one.state.events.at(-1), /^closed/);
    assert.deepEqual([...new Set(t.errors.splice(0).map(({ message }) => message))], [name]);
  }
});
