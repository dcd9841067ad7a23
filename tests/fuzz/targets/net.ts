import assert from "node:assert/strict";
import { connectTunnel } from "@netrole/h1";
import { dial } from "@netrole/net";
import { ipBytes, parsePrefix } from "../../../packages/net/dial/ip_prefix.ts";
import { environmentProxy } from "../../../packages/net/dial/proxy_environment.ts";
import { parseProxy } from "../../../packages/net/dial/proxy_url.ts";
import { readClientHello } from "../../../packages/net/tls/client_hello.ts";
import { readCertificates, readKey } from "../../../packages/net/tls/pem.ts";
import { Authority } from "../../support/certificates.ts";
import { Peer } from "../../support/peer.ts";
import { typed } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";
import { response } from "./h1.ts";

export const HOSTS =
  "a.test|.a.test|*|127.0.0.1|10.0.0.0/8|::1|[::1]|fe80::1%lo|::ffff:1.2.3.4/120";

export const url = (r, schemes) => [
  [r.word(schemes), r.word("|u@|u:p%40@"), r.word(HOSTS), r.pick("", `:${r.number(1080)}`)],
  r.word("||/|/1|?prefix=a"),
];

let identity;

const through = (scheme) =>
  simulated((input, { context, answer, say }) =>
    answer(async (port) => {
      const proxy = `${scheme}://u:p@127.0.0.1:${port}`;
      const { promise: closed, resolve } = Promise.withResolvers();
      const role = { ...Peer.role, end: (wsi) => wsi.close(), closed: resolve };
      const target = { context, host: "a.test", port: 1, proxy, tunnel: connectTunnel };
      const { data: peer } = await dial(target, role, new Peer());
      await closed;
      return peer.text;
    }, (peer) => say(peer, ...unpack(input)))
  );

export const NET = {
  "net-socks5": {
    about: "A SOCKS5 proxy's replies, and the bytes after them",
    make(r) {
      const address = r.pick([1, r.bytes(4, 4)], [4, r.bytes(16, 16)], [3, r.sized(1, "a.test")]);
      const method = r.pick([[5, r.number(0)]], [[5, r.number(2)], [1, r.number(0)]]);
      return pack(
        [...method, [5, r.number(0), 0, address, be(2, 1), r.bytes(9)]].map((it) => r.part(it)),
      );
    },
    split: true,
    run: through("socks5"),
  },
  "net-connect": {
    about: "An HTTP proxy's replies to CONNECT",
    make: (r) => pack([response(r)]),
    split: true,
    run: through("http"),
  },
  "net-addresses": {
    about: "Proxy URLs, no_proxy, and IP addresses and prefixes",
    make: (r) =>
      r.pick(url(r, "|http://|socks5://|socks5h://"), r.some(1, 3, () => r.word(HOSTS)).join()),
    run(input) {
      const text = input.toString();
      assert([undefined, 4, 16].includes(ipBytes(text)?.length));
      const prefix = parsePrefix(text);
      assert(!prefix || prefix.length <= 8 * prefix.bytes.length);
      for (const host of ["a.test", "10.0.0.1"]) {
        const variables = (name) => /^no_/i.test(name) ? text : "http://p";
        environmentProxy({ host, port: 80, variable: "http_proxy" }, variables);
      }
      const { port } = parseProxy(text, "proxy");
      assert(Number.isInteger(port) && port >= 0 && port < 65_536);
    },
  },
  "tls-client-hello": {
    about: "A ClientHello in any records; no prefix of one is refused",
    make(r) {
      const extension = () =>
        r.pick(
          () => [be(2, 0), r.sized(2, r.sized(2, [0, r.sized(2, r.word(HOSTS))]))],
          () => [be(2, 16), r.sized(2, r.sized(2, r.some(1, 3, () => r.sized(1, "h2"))))],
          () => [be(2, r.below(99)), r.sized(2, r.bytes(20))],
        );
      const fixed = [
        3,
        3,
        r.bytes(32, 32),
        r.sized(1, r.bytes(32)),
        r.sized(2, [0x13, 1]),
        r.sized(1, 0),
      ];
      const hello = join(1, r.sized(3, [fixed, r.sized(2, r.some(0, 3, extension))]));
      const at = 1 + r.below(hello.length - 1);
      return r.pick([hello], [hello.subarray(0, at), hello.subarray(at)]).map((
        it,
      ) => [22, 3, 1, r.sized(2, it)]);
    },
    run(input) {
      const whole = readClientHello(input);
      if (typeof whole === "string") return { refused: whole };
      for (let at = 1; at < Math.min(input.length, 300); at++) {
        const early = readClientHello(input.subarray(0, at));
        if (early !== "incomplete") assert.deepEqual(early, whole);
      }
    },
  },
  "tls-pem": {
    about: "Certificates and keys as PEM",
    make(r) {
      const { cert, key } = identity ??= new Authority().issue();
      const end = r.pick("\n", "\r\n", "\\n");
      const lines = r.some(1, 2, () => r.pick(cert, key, cert + key, "# A\n")).join("").split("\n");
      return lines.map((line) => [r.part(line), end]);
    },
    run(input) {
      try {
        readKey(input, undefined);
      } catch (error) {
        typed(error);
      }
      readCertificates("cert", input);
    },
  },
};
