import assert from "node:assert/strict";
import { Peer } from "../../tests/support/peer.ts";
import { recorder, simulate } from "../../tests/support/scripted.ts";
import { dial } from "./dial.ts";

const port = 80;
const host = "three.test";
const HOSTS = { hosts: { [host]: ["10.0.0.1", "10.0.0.1", "::2", "10.0.0.3"], "none.test": [] } };
const test = (name, fn) => simulate(name, fn, HOSTS);

function assertNothingLeft(context) {
  assert.equal(context.metrics.snapshot().connections_open, 0);
}

test("each address is tried in turn, and the role hears only of the one that works", async (t) => {
  const { context } = t;
  await Peer.listen({ context, host: "::2", port });
  const last = await Peer.listen({ context, host: "10.0.0.3", port });
  const events = [];
  const wsi = await dial({ context, host, port }, recorder(events), "state");
  assert.deepEqual([wsi.remoteAddress.hostname, wsi.data, events], ["::2", "state", ["open"]]);
  assert.equal(last.peers.length, 0);
});

test("when no address works, the error says what each did, once", async ({ context }) => {
  const tried = ["10.0.0.1", "[::2]", "10.0.0.3"].map((ip) => `${ip}:80: Nothing listens there.`);
  await assert.rejects(Peer.dial({ context, host, port }), {
    name: "ConnectionError",
    code: "refused",
    message: `Cannot connect to three.test:80. ${tried.join(" ")}`,
  });
  assertNothingLeft(context);
});

test("a name with no address is a failure of DNS", async ({ context }) => {
  for (const host of ["none.test", "unknown.test"]) {
    const expected = { code: "dns_failed", message: new RegExp(host) };
    await assert.rejects(Peer.dial({ context, host, port }), expected);
  }
});

test("an address that never answers holds the next up for 250 ms, and no more", async (t) => {
  const { context, network } = t;
  await Peer.listen({ context, host: "::2", port });
  network.partitioned = true;
  const dialling = Peer.dial({ context, host, port, connectTimeout: 3000 })
    .then((peer) => [context.now(), peer.wsi.remoteAddress.hostname]);
  await network.advance(200);
  network.partitioned = false;
  await network.advance(5000);
  assert.deepEqual(await dialling, [250, "::2"]);
});

test("the timeout covers all addresses, and names its option", async ({ context, network }) => {
  network.partitioned = true;
  const failing = Peer.dial({ context, host, port }).catch((error) => [context.now(), error]);
  await network.advance(60_000);
  const [time, error] = await failing;
  assert.deepEqual([time, error.code, error.fault], [30_000, "timeout", "network"]);
  assert.match(error.message, /10\.0\.0\.1:80: It did not answer\..*"connectTimeout"/);
  assertNothingLeft(context);
});

test("the timeout covers a resolver that never answers", async ({ context, network }) => {
  context.io.resolve = () => new Promise(() => {});
  const dialling = Peer.dial({ context, host, port, connectTimeout: 10 });
  await Promise.all([assert.rejects(dialling, { code: "timeout" }), network.advance(10)]);
});

test("an abort rejects with its own reason, and no more addresses are tried", async (t) => {
  const { context, network } = t;
  const controller = new AbortController();
  const options = { context, host, port, signal: controller.signal };
  network.partitioned = true;
  const dialling = Peer.dial(options);
  await network.idle();
  controller.abort(new Error("enough"));
  await assert.rejects(dialling, /^Error: enough$/);
  await assert.rejects(Peer.dial(options), /^Error: enough$/);
  assert.equal(context.metrics.snapshot().connections_total, 1);
  assertNothingLeft(context);
});

test("once connected, neither the signal nor the timeout has any effect", async (t) => {
  const { context, network } = t;
  await Peer.listen({ context, host: "10.0.0.1", port });
  const controller = new AbortController();
  const peer = await Peer.dial({ context, host, port, signal: controller.signal });
  controller.abort();
  await network.advance(60_000);
  assert.equal(peer.wsi.state, "established");
});

test("closing the context ends a dial, with an error that says so", async (t) => {
  t.network.partitioned = true;
  const dialling = Peer.dial({ context: t.context, port });
  const failed = assert.rejects(dialling, { code: "invalid_state", message: /context is closed/ });
  await t.network.idle();
  await Promise.all([t.context.close(), failed]);
});
