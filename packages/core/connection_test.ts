import assert from "node:assert/strict";
import fc from "fast-check";
import { bytesOf, recorder, simulate, textOf } from "../../tests/support/scripted.ts";
import { RESET } from "./close_reason.ts";
import { move } from "./state.ts";

const BAD = { code: "protocol_error", fault: "peer", message: "Nonsense." };

Deno.test("a wsi only moves forward, and any other move throws", () => {
  const states = ["connecting", "securing", "established", "draining", "closed"];
  const legal = [
    "connecting securing",
    "connecting established",
    "connecting closed",
    "securing established",
    "securing closed",
    "established draining",
    "established closed",
    "draining closed",
  ];
  for (const from of states) {
    for (const to of states) {
      if (legal.includes(`${from} ${to}`)) assert.equal(move(from, to), to);
      else assert.throws(() => move(from, to), { code: "invalid_state" });
    }
  }
});

simulate("a connection passes through each state, and opens when established", ({ open }) => {
  const link = open({ established: false });
  const { wsi } = link;
  assert.equal(wsi.write(bytesOf("early")), "refused");
  wsi.secure();
  assert.deepEqual([wsi.state, link.heard()], ["securing", []]);
  wsi.establish();
  assert.deepEqual([wsi.state, link.heard()], ["established", ["open"]]);
  assert.throws(() => wsi.establish(), { code: "invalid_state" });
  wsi.close();
  assert.deepEqual([wsi.state, link.heard()], ["draining", []]);
  wsi.receiveEnd();
  assert.deepEqual([link.heard(), wsi.state], [["closed done"], "closed"]);
  assert.deepEqual(link.calls, ["shutdown final", "close"]);
});

simulate("closing before the connection is made reports it closed, never open", ({ open }) => {
  const link = open({ established: false });
  link.wsi.close(BAD);
  assert.deepEqual(link.heard(), ["closed protocol_error"]);
});

simulate("closed is reported once and last, whatever is done in whatever order", async (t) => {
  const actions = {
    write: (link) => link.wsi.write(bytesOf("0123456789")),
    receive: (link) => link.receive("x"),
    receiveEnd: (link) => link.wsi.receiveEnd(),
    allow: (link) => link.allow(15),
    pause: (link) => link.wsi.pause(),
    resume: (link) => link.wsi.resume(),
    writable: (link) => link.wsi.requestWritable(),
    timeout: (link) => link.wsi.setTimeout(1),
    drain: (link) => link.wsi.drain(),
    become: (link) => link.wsi.become(recorder(link.events), undefined),
    end: (link) => link.wsi.end(),
    close: (link) => link.wsi.close(),
    abort: (link) => link.wsi.abort(),
    flush: () => t.network.flush(),
  };
  const scripts = fc.array(fc.constantFrom(...Object.keys(actions)), {
    maxLength: 30,
    size: "max",
  });
  const links = fc.sample(scripts, { seed: 1, numRuns: 1000 }).map((script) => {
    const link = t.open({ limits: { highWatermark: 12, maxBuffered: 35, throttle: true } });
    link.room = 5;
    for (const name of script) actions[name](link);
    link.wsi.close();
    return { link, script };
  });
  await t.network.advance(70_000);
  for (const { link, script } of links) {
    const last = (list, pattern) =>
      list.findIndex((item) => pattern.test(item)) === list.length - 1;
    assert.ok(last(link.events, /^closed/), `${script}: ${link.events}`);
    assert.ok(last(link.calls, /^(close|reset)$/), `${script}: ${link.calls}`);
    assert.ok(link.calls.filter((call) => call.startsWith("shutdown")).length <= 1, `${script}`);
  }
  assert.equal(t.context.metrics.snapshot().connections_open, 0);
});

simulate("the role is never called from inside write, close, abort or resume", ({ open }) => {
  const link = open({ limits: { maxBuffered: 1 } });
  link.room = 0;
  link.wsi.pause();
  link.receive("held");
  link.heard();
  link.wsi.resume();
  link.wsi.write(bytesOf("over"));
  assert.equal(link.wsi.write(bytesOf("the cap")), "refused");
  link.wsi.close();
  link.wsi.abort();
  assert.deepEqual(link.events, []);
  assert.deepEqual(link.heard(), ["closed overflow"]);
});

simulate("close sends what waits, ignores input, and lingers for 5 s at most", async (t) => {
  const link = t.open();
  link.room = 2;
  link.wsi.write(bytesOf("last words"));
  link.wsi.close();
  link.receive("ignored");
  await t.network.advance(30_000);
  assert.deepEqual(link.calls, []);
  link.allow(100);
  await t.network.advance(4900);
  assert.deepEqual([link.sent, link.heard()], ["last words", ["open"]]);
  await t.network.advance(200);
  assert.deepEqual([link.heard(), link.calls], [["closed done"], ["shutdown final", "close"]]);
});

simulate("a reset is a failure only while bytes are still unsent", ({ open }) => {
  for (const [room, code] of [[0, "reset"], [100, "done"]]) {
    const link = open();
    link.room = room;
    link.wsi.write(bytesOf("bye"));
    link.wsi.close();
    link.heard();
    link.wsi.abort(RESET);
    assert.deepEqual(link.heard(), [`closed ${code}`]);
  }
});

simulate("the first fault is the one that is reported", ({ open }) => {
  const link = open();
  link.wsi.close(BAD);
  link.wsi.close();
  link.wsi.abort(RESET);
  assert.deepEqual(link.heard(), ["open", "closed protocol_error"]);
});

simulate("abort sends what the transport takes at once, and resets", ({ open }) => {
  const link = open();
  link.room = 3;
  link.wsi.write(bytesOf("goodbye"));
  link.wsi.abort();
  assert.deepEqual([link.sent, link.calls, link.wsi.buffered], ["goo", ["reset"], 0]);
});

simulate("after end, reading goes on until the peer ends too", ({ open }) => {
  const link = open();
  link.wsi.end();
  assert.equal(link.wsi.write(bytesOf("late")), "refused");
  link.receive("reply");
  assert.deepEqual([link.heard(), link.calls], [["open", "data reply"], ["shutdown"]]);
  link.wsi.receiveEnd();
  assert.deepEqual(link.heard(), ["end", "closed done"]);
});

simulate("after the peer ends, writing goes on", ({ open }) => {
  const link = open();
  link.wsi.receiveEnd();
  assert.deepEqual(link.heard(), ["open", "end"]);
  assert.equal(link.wsi.write(bytesOf("reply")), "ok");
  link.wsi.end();
  assert.deepEqual([link.heard(), link.sent], [["closed done"], "reply"]);
});

simulate("without their callbacks, end and drain close, and a timeout aborts", async (t) => {
  const handlers = { end: undefined, drain: undefined, timeout: undefined };
  const [ended, drained, late] = [1, 2, 3].map(() => t.open({ handlers }));
  ended.wsi.receiveEnd();
  drained.wsi.drain();
  late.wsi.setTimeout(100);
  await t.network.advance(200);
  assert.deepEqual(ended.heard(), ["open", "closed done"]);
  assert.deepEqual(drained.calls, ["shutdown final"]);
  assert.deepEqual([late.heard(), late.calls], [["open", "closed timeout"], ["reset"]]);
});

simulate("a callback that throws is reported, and ends its own connection only", async (t) => {
  const bystander = t.open();
  for (const name of ["open", "data", "end", "writable", "timeout", "drain"]) {
    const link = t.open({ handlers: { [name]: () => assert.fail(name) } });
    link.receive("x");
    link.wsi.requestWritable();
    link.wsi.setTimeout(1);
    link.wsi.drain();
    link.wsi.receiveEnd();
    await t.network.advance(200);
    assert.equal(link.heard().at(-1), "closed handler_error");
    assert.deepEqual(t.errors.splice(0).map(({ message }) => message), [name]);
  }
  t.open({ handlers: { closed: () => assert.fail("closed") } }).wsi.abort();
  assert.deepEqual([bystander.heard(), bystander.wsi.state], [["open"], "established"]);
  assert.equal(t.errors.splice(0).length, 1);
  assert.equal(t.context.metrics.snapshot().connections_open, 1);
});

/** Consumes whole lines, and hands each to `onLine`. */
function lines(onLine) {
  return (wsi, bytes) => {
    const { role } = wsi;
    let at = 0;
    for (let end; wsi.reading && wsi.role === role && (end = bytes.indexOf(10, at)) >= 0;) {
      onLine(wsi, textOf(bytes.subarray(at, end)));
      at = end + 1;
    }
    return at;
  };
}

simulate("what a role leaves is offered again with the next bytes", ({ open }) => {
  const seen = [];
  const link = open({ handlers: { data: lines((_wsi, line) => seen.push(line)) } });
  link.receive("one\ntw");
  assert.equal(link.wsi.unread, 2);
  link.receive("o\n");
  assert.deepEqual([seen, link.wsi.unread], [["one", "two"], 0]);
});

simulate("unread bytes go to the next role, wherever the input is cut", ({ open }) => {
  const input = "a\nswitch\nb\nc\n";
  for (let cuts = 0; cuts < 2 ** (input.length - 1); cuts += 7) {
    const seen = [];
    const second = {
      name: "second",
      open: (wsi) => seen.push(`open ${wsi.data}`),
      data: lines((_wsi, line) => seen.push(`2 ${line}`)),
      closed: () => seen.push("closed"),
    };
    const data = lines((wsi, line) => {
      if (line === "switch") wsi.become(second, "state");
      else seen.push(`1 ${line}`);
    });
    const link = open({ handlers: { data } });
    for (let start = 0, end = 1; end <= input.length; end++) {
      if (end < input.length && !(cuts & 1 << end - 1)) continue;
      link.receive(input.slice(start, start = end));
    }
    link.wsi.abort();
    assert.deepEqual(link.heard(), ["open"]);
    assert.deepEqual(seen, ["1 a", "open state", "2 b", "2 c", "closed"]);
  }
});

simulate("a later change of role clears the pause and timeout, and repeats the end", async (t) => {
  const link = t.open({ handlers: { data: () => 0 } });
  link.receive("early");
  link.wsi.receiveEnd();
  assert.deepEqual(link.heard(), ["open", "end"]);
  link.wsi.pause();
  link.wsi.setTimeout(100);
  link.wsi.become(recorder(link.events), undefined);
  await t.network.advance(1000);
  assert.deepEqual(link.heard(), ["open", "data early", "end"]);
});

simulate("a pause stops the transport only if bytes come, and loses none", ({ open }) => {
  const link = open();
  link.wsi.pause();
  link.wsi.resume();
  assert.deepEqual([link.heard(), link.calls], [["open"], []]);
  link.wsi.pause();
  link.receive("a");
  link.receive("b");
  link.wsi.receiveEnd();
  assert.deepEqual([link.heard(), link.calls, link.wsi.reading], [[], ["stop"], false]);
  link.wsi.resume();
  assert.deepEqual([link.heard(), link.calls], [["data ab", "end"], ["stop", "start"]]);
});

simulate("a role that pauses at each message gets one for each resume", ({ open }) => {
  const seen = [];
  const data = lines((wsi, line) => (seen.push(line), wsi.pause()));
  const link = open({ handlers: { data }, limits: { maxUnread: 2 } });
  link.receive("1\n2\n3\n");
  for (const expected of [["1"], ["1", "2"], ["1", "2", "3"]]) {
    link.heard();
    assert.deepEqual(seen, expected);
    link.wsi.resume();
  }
});

simulate("more unusable bytes than maxUnread end the connection", ({ open }) => {
  const link = open({ handlers: { data: () => 0 }, limits: { maxUnread: 4 } });
  link.receive("1234");
  assert.deepEqual(link.heard(), ["open"]);
  link.receive("5");
  assert.deepEqual(link.heard(), ["closed overflow"]);
});

simulate("a timeout fires once, is replaced by the next, and Infinity clears it", async (t) => {
  const link = t.open();
  link.wsi.setTimeout(1000);
  await t.network.advance(900);
  link.wsi.setTimeout(1000);
  await t.network.advance(999);
  assert.deepEqual(link.heard(), ["open"]);
  await t.network.advance(60_000);
  assert.deepEqual(link.heard(), ["timeout"]);
  link.wsi.setTimeout(1000);
  link.wsi.setTimeout(Infinity);
  await t.network.advance(60_000);
  assert.deepEqual(link.heard(), []);
});

simulate("a role that returns no count of the bytes that it was given is reported", (t) => {
  for (const count of [undefined, -1, 4, Promise.resolve(3)]) {
    const link = t.open({ handlers: { data: () => count } });
    link.receive("abc");
    assert.deepEqual(link.heard(), ["open", "closed handler_error"]);
    assert.match(t.errors.pop().message, /must return how many/);
  }
});

simulate("even a thrown value that has no text ends its own connection only", (t) => {
  const link = t.open({
    handlers: {
      data: () => {
        throw Object.create(null);
      },
    },
  });
  link.receive("x");
  assert.deepEqual([link.heard(), t.errors.splice(0).length], [
    ["open", "closed handler_error"],
    1,
  ]);
});
