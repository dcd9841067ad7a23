import assert from "node:assert/strict";
import fc from "fast-check";
import { ConnectionError } from "@netrole/core";
import { sleep } from "@netrole/core/internal";
import { MemoryNetwork } from "@netrole/core/memory";
import { ALL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { needs } from "../../../tests/support/needs.ts";
import { Peer } from "../../../tests/support/peer.ts";

const HOSTS = { many: ["2001:db8::1", "2001:db8::2", "192.0.2.1", "192.0.2.2"] };

/** Notes when each address is tried. Those that `isSilent` picks never answer. */
function watchAttempts(network, isSilent) {
  const { io } = network.context;
  const attempts = [];
  const connect = io.connect.bind(io);
  io.connect = (address, ...rest) => {
    attempts.push(`${network.context.now()} ${address.hostname}`);
    network.partitioned = isSilent(address.hostname);
    const wsi = connect(address, ...rest);
    network.partitioned = false;
    return wsi;
  };
  return attempts;
}

Deno.test("families take turns 250 ms apart, and the losers are dropped", async () => {
  await using network = new MemoryNetwork({ hosts: HOSTS });
  const { context } = network;
  const { port } = await Peer.listen({ context, host: "192.0.2.2" });
  const attempts = watchAttempts(network, (host) => host.includes(":"));
  const dialling = Peer.dial({ context, host: "many", port });
  await network.advance(600);
  // The first IPv4 address refuses, so the next does not wait.
  assert.deepEqual(attempts, [
    "0 2001:db8::1",
    "250 192.0.2.1",
    "250 2001:db8::2",
    "500 192.0.2.2",
  ]);
  assert.equal((await dialling).wsi.remoteAddress.hostname, "192.0.2.2");
  assert.equal(context.metrics.counter("connections_open").value, 2);
});

Deno.test("a failure lists every address and what it did", async () => {
  await using network = new MemoryNetwork({ hosts: HOSTS });
  watchAttempts(network, (host) => host === "2001:db8::1");
  const options = { context: network.context, host: "many", port: 80, connectTimeout: 900 };
  const failing = assert.rejects(Peer.dial(options), {
    code: "timeout",
    message: "Cannot connect to many:80. [2001:db8::1]:80: It did not answer. " +
      "192.0.2.1:80: Nothing listens there. [2001:db8::2]:80: Nothing listens there. " +
      '192.0.2.2:80: Nothing listens there. Gave up after 900 ms. "connectTimeout" sets the limit.',
  });
  await network.advance(900);
  await failing;
});

for (
  const [fact, ipv6Delay, wanted] of [
    ["IPv6 that is a little late still goes first", 30, ["30 2001:db8::1", "280 192.0.2.1"]],
    ["IPv4 waits only 50 ms, and IPv6 joins the race", 400, ["50 192.0.2.1", "400 2001:db8::1"]],
  ]
) {
  Deno.test(fact, async () => {
    await using network = new MemoryNetwork();
    const { context } = network;
    const attempts = watchAttempts(network, () => true);
    const lookup = async (_name, { family }) =>
      family === 4 ? ["192.0.2.1"] : (await sleep(context, ipv6Delay), ["2001:db8::1"]);
    const options = { context, host: "a.test", port: 80, resolver: { lookup } };
    const failing = assert.rejects(Peer.dial(options), { code: "timeout" });
    await network.advance(30_000);
    await failing;
    assert.deepEqual(attempts, wanted);
  });
}

Deno.test("a resolver that fails, finds nothing or gives nonsense is named as the cause", async () => {
  await using network = new MemoryNetwork();
  for (
    const [lookup, message] of [
      [() => Promise.reject(new Error("down")), /"a.test": down/],
      [() => Promise.resolve([]), /it has no address/],
      [() => Promise.resolve(["b.test"]), /no IP address/],
    ]
  ) {
    const options = { context: network.context, host: "a.test", port: 80, resolver: { lookup } };
    await assert.rejects(Peer.dial(options), { code: "dns_failed", message });
  }
});

Deno.test("of a thousand addresses 64 are tried", async () => {
  const many = Array.from({ length: 1000 }, (_, i) => `10.0.${i >> 8}.${i & 255}`);
  await using network = new MemoryNetwork({ hosts: { many } });
  const dialling = Peer.dial({ context: network.context, host: "many", port: 80 });
  await assert.rejects(dialling, { code: "refused", message: /936 more were not tried/ });
});

testOn(ALL_DRIVERS, "the peer sees the local address that was asked for", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context });
  await Peer.dial({ context, port, localAddress: "127.0.0.7" });
  assert.equal((await accept()).wsi.remoteAddress.hostname, "127.0.0.7");
  await assert.rejects(Peer.dial({ context, port, localAddress: "::1" }), /no IPv6 address/);
}, [needs.linux()]);

testOn(["memory", "portable"], "a setting that cannot be met is refused", async ({ context }) => {
  for (const [name, value] of [["interface", "lo"], ["typeOfService", 16], ["packetPriority", 1]]) {
    const message = new RegExp(`"${name}"`);
    await assert.rejects(Peer.dial({ context, port: 1, [name]: value }), { message });
    await assert.rejects(Peer.dial({ context, path: "none", [name]: value }), { message });
  }
  await assert.rejects(Peer.dial({ context, port: 1, proxy: "127.0.0.1:1" }), /connectTunnel/);
});

/** Dials through a SOCKS5 proxy that gives `answers` in turn. */
async function throughSocks(network, answers, options) {
  const { context } = network;
  const { port, peers } = await Peer.listen({ context });
  const proxy = `socks5://me:p%40ss@127.0.0.1:${port}`;
  const outcome = Peer.dial({ context, host: "bücher.test", port: 258, proxy, ...options })
    .catch((error) => error);
  for (const answer of answers) {
    await network.idle();
    peers[0]?.send(answer);
  }
  await network.advance(30_000);
  return { outcome: await outcome, heard: peers[0]?.text };
}

Deno.test("SOCKS5 works however it is split, and keeps the host's first bytes", async () => {
  const bound = fc.constantFrom("\x01abcd", "\x03\x02ab", "\x04" + "a".repeat(16));
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 40 }), bound, async (chunkSize, address) => {
      await using network = new MemoryNetwork({ chunkSize });
      const answers = ["\x05\x02", "\x01\x00", `\x05\x00\x00${address}PPhello`];
      const { outcome, heard } = await throughSocks(network, answers);
      assert.equal(outcome.text, "hello");
      const connect = "\x05\x01\x00\x03\x12xn--bcher-kva.test\x01\x02";
      assert.equal(heard, `\x05\x02\x00\x02\x01\x02me\x04p@ss${connect}`);
    }),
    { seed: 1, numRuns: 30 },
  );
});

Deno.test("a SOCKS5 proxy may send all of its answers at once", async () => {
  await using network = new MemoryNetwork();
  const { outcome } = await throughSocks(network, ["\x05\x02\x01\x00\x05\x00\x00\x01abcdPPhello"]);
  assert.equal(outcome.text, "hello");
});

Deno.test("whatever a SOCKS5 proxy says, the result is a connection or a ConnectionError", async () => {
  const answer = fc.array(fc.constantFrom(0, 1, 2, 3, 4, 5, 5, 5, 255), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(fc.array(answer, { maxLength: 3 }), async (answers) => {
      await using network = new MemoryNetwork({ onError: assert.ifError });
      const bytes = [[5, 0], ...answers].map((answer) => Uint8Array.from(answer));
      const { outcome } = await throughSocks(network, bytes);
      assert(outcome instanceof Peer || outcome instanceof ConnectionError, outcome);
      assert.notEqual(outcome.code, "handler_error");
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("a proxy's failure names the proxy and the step, and not the password", async () => {
  for (
    const [answers, code, ending] of [
      [[], "timeout", "The request for a tunnel: It did not answer. Gave up"],
      [["HTTP/1.1 400"], "protocol_error", "The proxy's answer is not SOCKS5."],
      [["\x05\x00", "\x05\x02"], "proxy_refused", "The proxy's rules do not allow it."],
    ]
  ) {
    await using network = new MemoryNetwork();
    const { outcome } = await throughSocks(network, answers);
    const start = "Cannot connect to bücher.test:258 through the proxy 127.0.0.1:49152.";
    assert.equal(outcome.code, code);
    assert(outcome.message.startsWith(`${start} ${ending}`), outcome.message);
  }
});

Deno.test("a host that could say more than its name never reaches a proxy", async () => {
  for (const host of ["a.test\r\nX: y", "a.test/x", "a b", "a".repeat(300)]) {
    await using network = new MemoryNetwork();
    const { outcome, heard } = await throughSocks(network, [], { host });
    assert.deepEqual([outcome.code, heard], ["invalid_option", undefined]);
  }
});
