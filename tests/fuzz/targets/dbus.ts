import assert from "node:assert/strict";
import { connect, serve } from "@netrole/dbus";
import { parseAddress } from "../../../packages/dbus/address.ts";
import { parseIntrospection } from "../../../packages/dbus/introspection.ts";
import { fromJson } from "../../../packages/dbus/json.ts";
import { marshal } from "../../../packages/dbus/marshal.ts";
import { compileMatchRule, formatMatchRule } from "../../../packages/dbus/match_rule.ts";
import { Reader } from "../../../packages/dbus/reader.ts";
import { alignmentOf, parseSignature } from "../../../packages/dbus/signature.ts";
import { unmarshal } from "../../../packages/dbus/unmarshal.ts";
import { Writer } from "../../../packages/dbus/writer.ts";
import { THING, thing } from "../../support/dbus.ts";
import { parsed } from "../harness.ts";
import { be, join, le, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";

const GUID = "0123456789abcdef".repeat(2);
const SIZES = { y: 1, n: 2, q: 2, b: 4, i: 4, u: 4, h: 4, x: 8, t: 8, d: 8 };

function type(r, depth = 0) {
  const basic = () => r.pick(..."ybnqiuxtdsog"), inner = () => type(r, depth + 1);
  if (depth > 2 || r.chance()) return basic();
  return r.pick(
    "v",
    () => `a${inner()}`,
    () => `a{${basic()}${inner()}}`,
    () => `(${r.some(1, 3, inner).join("")})`,
  );
}

/** Writes values of any type, with slips. */
function writer(r, order) {
  const bytes = [];
  const put = (...parts) => void bytes.push(...join(parts));
  const align = (size) => put("\0".repeat(-bytes.length & size - 1));
  const text = (size, it) => (align(size), put(order(size, r.number(it.length)), it, 0));
  const values = (signature, given = []) =>
    parseSignature(signature).forEach((it, at) => value(it, given[at]));
  function array(boundary, fill) {
    align(4);
    const at = bytes.length;
    put(be(4, 0));
    align(boundary);
    const start = bytes.length;
    fill();
    bytes.splice(at, 4, ...order(4, r.number(bytes.length - start)));
  }
  function variant(signature, given) {
    text(1, r.word(signature));
    values(signature, [given]);
  }
  function value({ code, children }, given) {
    if (code in SIZES) align(SIZES[code]), put(order(SIZES[code], r.number(given ?? r.below(2))));
    else if (code === "g") text(1, r.word(given ?? type(r)));
    else if (code === "s" || code === "o") {
      text(
        4,
        r.word(given ?? (code === "o" ? "/|/a" : `|\xc3\xa9|Level|Model|${THING.interface}`)),
      );
    } else if (code === "v") variant(type(r, 1));
    else if (code === "a") {
      array(alignmentOf(children[0]), () => r.some(0, 2, () => value(children[0])));
    } else if (code === "{") array(8, () => r.some(0, 2, () => value({ code: "(", children })));
    else align(8), children.forEach((it) => value(it));
  }
  return { bytes, put, align, array, variant, values };
}

const BUS = "org.freedesktop.DBus";
const CALLS = [
  ...[["Add", "ii"], ["Echo", "v"], ["Split", "s"], ["Refuse", ""]].map((
    it,
  ) => [THING.interface, ...it]),
  ...[["Get", "ss"], ["Set", "ssv"], ["GetAll", "s"]].map((it) => [`${BUS}.Properties`, ...it]),
  [`${BUS}.Introspectable`, "Introspect", ""],
  [`${BUS}.Peer`, "Ping", ""],
];

function message(r, kind) {
  const order = r.chance() ? le : be, head = writer(r, order), body = writer(r, order);
  const [name, member, usual] = r.pick(...CALLS), signature = r.chance(0.8) ? usual : type(r);
  body.values(signature);
  const call = [[1, "o", THING.path], [2, "s", name], [3, "s", member]];
  const fields = kind === 2 || kind === 3 ? [[4, "s", "a.B"], [5, "u", 1]] : call;
  fields.push(
    [8, "g", signature],
    r.pick([7, "s", ":1.1"], [6, "s", "a.b"], [9, "u", 0], [77, type(r)]),
  );
  head.put(order === le ? "l" : "B", r.number(kind), r.number(0), r.number(1));
  head.put(order(4, r.number(body.bytes.length)), order(4, r.number(1)));
  head.array(8, () => {
    for (const [code, ...value] of fields) {
      head.align(8), head.put(r.number(code)), head.variant(...value);
    }
  });
  head.align(8);
  return [head.bytes, body.bytes].map((it) => Uint8Array.from(it));
}

async function exporting(context, seen) {
  const open = (peer) => {
    peer.export(THING.path, thing());
    return peer.subscribe({}, ({ args }) => void seen.push(args));
  };
  return await serve({ context, port: 0, anonymous: true, open });
}

const calling = (context) => async (port) => {
  const peer = await connect(`tcp:host=127.0.0.1,port=${port}`, { context, peer: true });
  return peer.call({ ...THING, member: "Echo" });
};

function xml(r) {
  const tag = (name, attributes, inner = "") =>
    r.part(
      `<${name} ${attributes}`,
      r.pick(() => [">", inner, `</${name}>`], () =>
        inner.length ? [">", inner, `</${name}>`] : "/>"),
    );
  const note = () =>
    r.pick(
      tag("annotation", `name="${r.word("a.B|__proto__")}" value='&lt;&#233;&#x41;'`),
      "<!-- a -->",
      "<![CDATA[<]]>",
    );
  const arg = () => tag("arg", `name="a" type="${type(r)}" ${r.word('direction="out"|')}`);
  const member = () =>
    r.pick(
      note,
      tag(r.pick("method", "signal"), 'name="A"', r.some(0, 2, () => r.pick(arg, note))),
      tag("property", `name="P" type="${type(r)}" access="${r.word("read|readwrite")}"`),
    );
  const child = () =>
    r.pick(tag("node", 'name="a"'), tag("interface", 'name="a.B"', r.some(0, 3, member)));
  return [
    r.word('|<?xml version="1.0"?>|<!DOCTYPE node PUBLIC "a" "b">\n'),
    tag("node", "", r.some(0, 3, child)),
  ];
}

export const DBUS = {
  "dbus-server": {
    about: "Calls and signals in both byte orders",
    make: (r) => r.some(1, 4, () => message(r, r.pick(1, 1, 1, 2, 4))),
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      await tell(await exporting(context, seen), "\0AUTH ANONYMOUS\r\nBEGIN\r\n", input);
      return seen;
    }),
  },
  "dbus-client": {
    about: "Replies and errors",
    make: (r) => r.some(1, 2, () => message(r, r.pick(1, 2, 2, 3, 4))),
    split: true,
    run: simulated((input, { context, answer, say }) =>
      answer(calling(context), (peer) => say(peer, `OK ${GUID}\r\n`, input))
    ),
  },
  "dbus-auth": {
    about: "The lines of the handshake, to each side",
    make(r) {
      const lines = `AUTH|AUTH ANONYMOUS 61|AUTH EXTERNAL 30|DATA|DATA 30|CANCEL|ERROR a|BEGIN|` +
        `NEGOTIATE_UNIX_FD|AGREE_UNIX_FD|OK ${GUID}|REJECTED EXTERNAL ANONYMOUS`;
      return r.some(1, 5, () => [r.word(lines), r.word("\r\n")]);
    },
    split: true,
    run: simulated(async (input, { context, answer, say, tell }) => {
      await tell(await exporting(context, []), "\0", input);
      return [await answer(calling(context), (peer) => say(peer, input))];
    }),
  },
  "dbus-values": {
    about: "Signatures and the values of every type, and their round trip",
    make(r) {
      const signature = r.some(1, 3, () => type(r)).join(""), body = writer(r, le);
      body.values(signature);
      return pack([r.word(signature), Uint8Array.from(body.bytes)]);
    },
    run(input) {
      const [signature = "", body = join()] = unpack(input), text = signature.toString("latin1");
      const values = unmarshal(new Reader(new Uint8Array(body), 0, body.length, true), text);
      const again = Writer.borrow(false);
      marshal(again, text, values);
      assert.deepEqual(unmarshal(new Reader(again.bytes, 0, again.at, false), text), values);
    },
  },
  "dbus-json": {
    about: "Arguments given as JSON",
    make(r) {
      const samples = [["ix", 1, "2"], ["a{sv}", { a: 1, b: ["c"] }], ["(yd)ay", [1, 0.5], [1]], [
        "a{ub}",
        { 1: true },
      ], [type(r), "1"]];
      return r.document(r.pick(...samples));
    },
    run: parsed(
      ([signature, ...values]) =>
        marshal(Writer.borrow(true), signature, fromJson(signature, values)),
      (it) => Array.isArray(it) && typeof it[0] === "string",
    ),
  },
  "dbus-addresses": {
    about: "Server addresses",
    make: (r) =>
      r.some(
        1,
        3,
        () =>
          r.word(
            `unix:path=/a%20b|unix:abstract=a,guid=${GUID}|tcp:host=a,port=${
              r.number(1)
            },family=ipv4|autolaunch:`,
          ),
      ).join(";"),
    run: (input) => parseAddress(input.toString()),
  },
  "dbus-match-rules": {
    about: "Match rules, whose values stay inside their quotes",
    make(r) {
      const rule = {
        type: "signal",
        sender: ":1.1",
        ...THING,
        member: "A",
        args: { 0: "it's,a=\\" },
        argPaths: { 1: "/a/" },
        arg0Namespace: "a",
        pathNamespace: "/",
      };
      return r.document(Object.fromEntries(Object.entries(rule).filter(() => r.chance(0.4))));
    },
    run: parsed((rule) => {
      const bare = formatMatchRule(rule).replace(/\\'|'[^']*'/g, "");
      assert.match(bare, /^(\w+=(,|$))*$/);
      compileMatchRule(rule)({
        type: "signal",
        ...THING,
        member: "A",
        signature: "ss",
        args: ["a", "/"],
      });
    }, (it) => it?.constructor === Object),
  },
  "dbus-xml": {
    about: "Introspection XML",
    make: xml,
    run: (input) => parseIntrospection(input.toString()),
  },
};
