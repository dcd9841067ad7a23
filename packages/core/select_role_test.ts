import assert from "node:assert/strict";
import { recorder, simulate, textOf } from "../../tests/support/scripted.ts";
import { selectRole } from "./select_role.ts";

/** Each name is an acceptor of what starts with that name, and "rest" is one with no sniff. */
function setUp(open, names, tls) {
  const events = [];
  const acceptors = names.map((name) => ({
    alpn: name,
    sniff: name === "rest" ? undefined : (bytes) => {
      const text = textOf(bytes);
      return text.startsWith(name) || (name.startsWith(text) ? undefined : false);
    },
    accept: (wsi) => wsi.become(recorder(events, { open: () => events.push(name) }), undefined),
  }));
  const link = open({ role: selectRole, data: { acceptors, sniffTimeout: 1000 }, tls });
  link.events = events;
  return link;
}

simulate("a role that is alone on its port gets the connection before any byte", ({ open }) => {
  assert.deepEqual(setUp(open, ["GET"]).heard(), ["GET"]);
});

simulate("ALPN picks a role at once, and an unknown name leaves it to the bytes", ({ open }) => {
  assert.deepEqual(setUp(open, ["GET", "PRI"], { alpn: "PRI" }).heard(), ["PRI"]);
  const link = setUp(open, ["GET", "PRI"], { alpn: "other" });
  link.receive("GET");
  assert.deepEqual(link.heard(), ["GET", "data GET"]);
});

simulate("the first bytes pick the role wherever they are cut, and it gets them all", (t) => {
  for (const [input, name] of [["PRI *", "PRI"], ["PUT /", "PUT"], ["PRO x", "rest"]]) {
    for (let cut = 1; cut < input.length; cut++) {
      const link = setUp(t.open, ["rest", "PRI", "PUT"]);
      link.receive(input.slice(0, cut));
      link.receive(input.slice(cut));
      const [chosen, ...data] = link.heard();
      assert.deepEqual([chosen, data.map((event) => event.slice(5)).join("")], [name, input]);
    }
  }
});

simulate("a role that cannot tell yet is waited for, ahead of a later one that can", ({ open }) => {
  const link = setUp(open, ["PRI", "P"]);
  link.receive("PR");
  assert.deepEqual(link.heard(), []);
  link.receive("I");
  assert.deepEqual(link.heard(), ["PRI", "data PRI"]);
});

simulate("silence, or an end before it can be told, goes to the fallback", async (t) => {
  const [silent, short] = [1, 2].map(() => setUp(t.open, ["PRI", "rest"]));
  short.receive("PR");
  short.wsi.receiveEnd();
  await t.network.advance(999);
  assert.deepEqual([silent.heard(), short.heard()], [[], ["rest", "data PR", "end"]]);
  await t.network.advance(1);
  assert.deepEqual([silent.heard(), short.heard()], [["rest"], []]);
});

simulate("with no fallback, strange bytes and silence each close with their reason", async (t) => {
  const reasons = [];
  const [strange] = [1, 2].map(() => {
    const link = setUp(t.open, ["PRI", "GET"]);
    return Object.assign(link, { close: (_wsi, reason) => reasons.push(reason) });
  });
  strange.receive("\x16\x03");
  await t.network.advance(10_000);
  assert.deepEqual(reasons.map(({ code }) => code), ["protocol_error", "timeout"]);
  assert.match(reasons[1].message, /"sniffTimeout"/);
});
