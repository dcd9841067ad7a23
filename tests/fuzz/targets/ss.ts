import assert from "node:assert/strict";
import { listen } from "@netrole/net";
import { decodeSystemMessage, encodeSystemMessage } from "@netrole/ss/system";
import * as metadata from "../../../packages/ss/client/metadata.ts";
import { boundaryOf, PartSplitter } from "../../../packages/ss/http/part_splitter.ts";
import { compilePolicy } from "../../../packages/ss/policy/compile.ts";
import { overlayPolicy, parsePolicy } from "../../../packages/ss/policy/parse.ts";
import { parseAddress } from "../../../packages/ss/proxy/address.ts";
import { connectProxy } from "../../../packages/ss/proxy/client.ts";
import { ToClient, ToProxy } from "../../../packages/ss/proxy/frames.ts";
import { Line } from "../../../packages/ss/proxy/line.ts";
import { requestMetadata } from "../../../packages/ss/server/request_metadata.ts";
import { Peer } from "../../support/peer.ts";
import { proxied } from "../../support/ss_proxy.ts";
import { pieces, typed } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";
import { someOf } from "./configuration.ts";
import { PATHS } from "./h1.ts";
import { multipart } from "./http.ts";
import { HOSTS } from "./net.ts";

function policy(r) {
  const http = {
    http_method: "POST",
    http_url: "a/${m}",
    http_expect: 200,
    http_resp_map: [{ 404: 1000 }],
    use_auth: "b",
    http_auth_header: "a:",
    http_multipart_name: "a",
  };
  const own = {
    h1: http,
    h2: http,
    raw: {},
    ws: { ws_subprotocol: "a", ws_binary: true },
    mqtt: { mqtt_topic: "a/${m}", mqtt_subscribe: "a/#", mqtt_qos: 1, mqtt_will_topic: "a" },
  };
  const common = {
    retry: "r",
    tls: true,
    timeout_ms: 5,
    opportunistic: true,
    "via-socks5": "a:1",
    proxy_buflen: 4096,
    attr_priority: 1,
  };
  const type = (index, protocol = r.pick(...Object.keys(own))) => ({
    [`t${index}`]: {
      ...{
        endpoint: r.pick("a", "${m}.a", "+@a"),
        port: 1,
        protocol,
        metadata: [{ m: r.pick("", "x-m:") }],
      },
      ...someOf(r, { ...common, ...own[protocol] }),
      ...someOf(
        r,
        { rideshare: "t0", server: true, tls_trust_store: "s", options: [{ a: "b" }] },
        0.05,
      ),
    },
  });
  return r.document({
    retry: [{ r: { backoff: [1, 2], conceal: 2, jitterpc: 20, svalidping: 30, svalidhup: 35 } }],
    auth: [{ name: "b", streamtype: "t0", blob: 0 }],
    ...r.chance(0.1) && { certs: [{ c: "MIIB" }], trust_stores: [{ name: "s", stack: ["c"] }] },
    ...someOf(r, { release: "1", product: "a", "schema-version": 1 }),
    s: r.some(1, 3, type),
  });
}

/** The frames that both ends of a proxy link send. */
function frames(r, types) {
  const frame = (name, ...body) => [r.number(types[name]), r.sized(2, body)];
  const number = (name) => frame(name, be(4, r.number(0, 5, 1000)));
  const note = (...notes) => frame("NOTE", r.document(r.pick(...notes)));
  const payload = (flags = r.number(0, 1, 2, 3, 3, 35)) =>
    frame(
      "PAYLOAD",
      be(4, flags),
      be(8, 0),
      be(4, 0),
      (flags & 32) > 0 && r.sized(1, "echo"),
      r.bytes(24),
    );
  const named = () => frame("METADATA", r.sized(1, r.word("uptag|ctype|srv")), r.word("|a"));
  return {
    frame,
    number,
    note,
    common: () => r.pick(payload, payload, named, () => number("CREDIT")),
  };
}

export const SS = {
  "ss-policy": {
    about: "Policies, alone and as overlays",
    make: policy,
    run(input) {
      const parsed = parsePolicy(input);
      compilePolicy(parsed);
      overlayPolicy(parsed, input);
    },
  },
  "ss-substitution": {
    about: "${name} in endpoints, paths and topics; a value stays in its place",
    make: (
      r,
    ) => [
      r.some(1, 5, () => r.word("a|/|?|.|${m}|${m}|${n}|${|$")),
      "\n",
      r.word("a|..|/|a b|#|+|%2f|${m}|\xc3\xa9"),
    ],
    run(input) {
      const [template, value = ""] = input.toString().split(/\n(.*)/s);
      const count = (text) => text.split(/[?#]/).length;
      for (const expand of ["Text", "Endpoint", "Topic", "Path"]) {
        try {
          const [given, tame] = [value.slice(0, 256), "a"].map((it) =>
            metadata[`expand${expand}`](template, new Map([["m", it]]))
          );
          if (expand === "Endpoint") assert.equal(count(given), count(tame));
        } catch (error) {
          typed(error);
        }
      }
    },
  },
  "ss-request": {
    about: "A server's metadata from a request; its path never climbs",
    make: (r) => [r.word(PATHS), r.word("||?m=a|?h=b&auth=c"), "\n", r.word("a|\xe9|\xc3\xa9")],
    run(input) {
      const [target, value = ""] = input.toString("latin1").split("\n");
      const type = { metadata: { m: "", h: "x-h" }, direct_proto_str: true };
      const rawHeaders = [["X-H", value], ["Cookie", value], ["cookie", value]];
      const values = requestMetadata(type, "GET", { target, rawHeaders });
      if (!values) return { refused: true };
      assert(!values.get("path").split(/[/\\]/).includes(".."));
      assert(!values.has("auth"));
    },
  },
  "ss-system": {
    about: "System messages, and their round trip",
    make: (r) => [be(8, r.number(1, 4)), be(8, r.number(0)), r.document({ type: "a" })],
    run(input) {
      const message = decodeSystemMessage(input);
      const again = decodeSystemMessage(encodeSystemMessage(message.class, message.bytes));
      assert.deepEqual([again.class, again.text()], [message.class, message.text()]);
    },
  },
  "ss-addresses": {
    about: "The address of a proxy",
    make: (r) => r.pick(`${r.word(HOSTS)}:${r.number(1080)}`, r.word("@a|+@a|/a/b|a")),
    run(input) {
      const { path, port } = parseAddress("connectProxy", input.toString());
      assert(path !== undefined || (Number.isInteger(port) && port < 65_536));
    },
  },
  "ss-multipart": {
    about: "Multipart replies",
    make: multipart,
    split: true,
    run(input, cut) {
      const parts = [];
      boundaryOf(`multipart/related; boundary=${input}`);
      const splitter = new PartSplitter("b", {
        head: (fields) => parts.push([fields]),
        data: (bytes) => bytes.length > 0 && parts.at(-1).push(join(bytes)),
      });
      for (const piece of pieces(input, cut)) splitter.push(piece);
      splitter.end();
      return parts.map(([fields, ...data]) => [fields, join(data)]);
    },
  },
  "ss-proxy": {
    about: "A client's serialized frames",
    make(r) {
      const { frame, number, note, common } = frames(r, ToProxy);
      const name = r.word("mintest|minpost|echo|nailed|tcp|hang|_lws_smd");
      const notes = [{ note: "ready" }, { note: "disconnect" }, { note: "write", length: 5 }, {
        note: "length",
        length: 5,
      }];
      const next = () =>
        r.pick(
          common,
          common,
          frame("CONNECT"),
          number(r.pick("TIMEOUT", "LENGTH")),
          note(...notes),
        );
      const hello = frame("STREAMTYPE", 1, be(4, r.pick(1, 2 ** 31)), be(4, r.number(0)), name);
      return pack([
        hello,
        ...r.some(0, 4, () => r.some(1, 3, next)),
        r.chance(0.2) && frame("DESTROYING"),
      ]);
    },
    run: simulated(async (input, { context, tell, outcome }) => {
      const { client, port } = await proxied(context);
      await tell({ port }, ...unpack(input));
      assert.equal((await outcome(client.request("mintest"))).text(), "hello");
    }),
  },
  "ss-proxy-client": {
    about: "A proxy's serialized frames",
    make(r) {
      const { frame, note, common } = frames(r, ToClient);
      const state = (code) => frame("STATE", r.number(code), be(4, r.number(0)));
      const type = {
        note: "type",
        names: ["srv"],
        nailedUp: false,
        unframed: false,
        high: 9,
        low: 1,
      };
      const detail = {
        note: "detail",
        status: 200,
        error: { message: "a", code: "a", fault: "peer", status: 500 },
      };
      const next = () =>
        r.pick(
          common,
          common,
          state(r.below(20)),
          note(type, detail, { note: "writable" }),
          frame("PERF", r.document({ peer: "a" })),
        );
      const result = frame("CREATE_RESULT", r.number(0), be(4, r.number(0, 999)), r.word("|,echo"));
      return pack([
        [r.chance() && note(type), result],
        r.chance(0.8) && [1, 6, 5].map(state),
        ...r.some(0, 3, () => r.some(1, 3, next)),
        [frame("PAYLOAD", be(4, 3), be(8, 0), be(4, 0), "a"), state(10), state(2)],
      ]);
    },
    run: simulated((input, { context, answer, say }) =>
      answer(
        (port) =>
          connectProxy({ context, address: `127.0.0.1:${port}`, retry: { conceal: 1 } }).request(
            "a",
            { body: "a" },
          ),
        (peer) => say(peer, ...unpack(input)),
      )
    ),
  },
  "ss-mux": {
    about: "The commands of a multiplexed line",
    make(r) {
      const channel = () => r.number(255, 254, 0), stamp = () => r.pick(be(8, 7), ["NR", be(6, 7)]);
      const next = () =>
        r.pick(
          [0xf0, channel()],
          [0xf0 + r.below(5), channel()],
          [0xf5, channel(), r.sized(2, r.bytes(20))],
          [0xf5, 255, r.sized(2, "a")],
          [0xfa, channel(), be(2, r.number(9))],
          [0xf6, stamp()],
          [0xf7, stamp(), stamp()],
        );
      return [0xf9, 0xf6, stamp(), 0xf8, stamp(), 0xf0, 255, r.some(0, 9, next)];
    },
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const channels = [];
      const line = new Line({}, (wsi) => channels.push(wsi.become(Peer.role, new Peer()).data));
      const roles = [{
        name: "line",
        bind: () => ({ accept: (wsi) => wsi.become(Line.role, line) }),
      }];
      await tell(await listen({ context, port: 0, roles }), input);
      return channels.map(({ text }) => text);
    }),
  },
};
