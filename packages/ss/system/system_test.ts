import assert from "node:assert/strict";
import { serve } from "@netrole/h1";
import { ALL_DRIVERS, REAL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { h1 } from "../bindings/h1.ts";
import { createStreams } from "../mod.ts";
import { parsePolicy } from "../policy/mod.ts";
import { connectProxy } from "../proxy/client.ts";
import { serveProxy } from "../proxy/mod.ts";
import {
  decodeSystemMessage,
  detectCaptivePortal,
  encodeSystemMessage,
  MessageClass,
  monitorSystem,
  SYSTEM_STREAM,
} from "./mod.ts";

const open = (context, s = {}) =>
  createStreams({ context, policy: parsePolicy({ s }), protocols: [h1] });
const next = async (stream) => decodeSystemMessage(await stream.read()).json();

/** A stand-in for the internet, which answers as `internet.answer` says. */
async function detecting(context) {
  const internet = { checks: 0, answer: () => new Response(null, { status: 204 }) };
  const fetch = () => (internet.checks++, internet.answer());
  const server = await serve({ context, port: 0, fetch });
  const streams = await open(context, {
    captive_portal_detect: {
      endpoint: "127.0.0.1",
      port: server.port,
      http_url: "generate_204",
      opportunistic: true,
      http_expect: 204,
      http_fail_redirect: true,
    },
  });
  return { internet, server, streams };
}

function listener(streams, classes) {
  const heard = [];
  const message = (_, bytes) => void heard.push(decodeSystemMessage(bytes).text());
  return { heard, stream: streams.create(SYSTEM_STREAM, { classes, message }) };
}

Deno.test("a message is its class and time as 64 bits each, and then its payload", () => {
  const bytes = encodeSystemMessage(MessageClass.user << 1, "hi");
  assert.deepEqual([...bytes], [0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 104, 105]);
  assert.equal(decodeSystemMessage(bytes).class, 0x200_0000);
  assert.throws(() => encodeSystemMessage(1, "x".repeat(385)), /up to 384/);
  assert.throws(() => decodeSystemMessage(new Uint8Array(15)), /16-byte header/);
});

testOn(
  ["memory"],
  "messages reach the others of their class, in order",
  async ({ context, network }) => {
    const streams = await open(context);
    const [sender, keen, deaf] = [1, 1 | 4, 4].map((classes) => listener(streams, classes));
    const sent = Array.from({ length: 1000 }, (_, index) => `${index}`);
    for (const text of sent) sender.stream.send(encodeSystemMessage(1, text));
    await network.idle();
    assert.deepEqual([sender.heard, keen.heard, deaf.heard], [[], sent, []]);
  },
);

testOn(
  ["memory"],
  "a bad message, or too many unread, ends that stream alone",
  async ({ context, network }) => {
    const streams = await open(context);
    const [bad, paused, good] = [1, 1, 1].map((classes) => listener(streams, classes));
    bad.stream.send("short");
    assert.match((await bad.stream.closed).message, /16-byte header/);
    paused.stream.pause();
    const { stream } = listener(streams, 0);
    for (let i = 0; i < 5000; i++) stream.send(encodeSystemMessage(1, ""));
    assert.equal((await paused.stream.closed).code, "too_large");
    await network.idle();
    assert.equal(good.heard.length, 5000);
  },
);

testOn(
  ["memory"],
  "a stream that starts late is given the last state, and then each change",
  async ({ context, network }) => {
    const streams = await open(context);
    await network.idle();
    const { heard } = listener(streams, MessageClass.state);
    await network.idle();
    assert.deepEqual(heard.splice(0), ['{"state":"OPERATIONAL"}']);
    streams.overlay({ release: "2" });
    await network.idle();
    assert.deepEqual(heard.map((it) => JSON.parse(it).state), [
      "POLICY_INVALID",
      "POLICY_VALID",
      "OPERATIONAL",
    ]);
  },
);

testOn(
  ALL_DRIVERS,
  "a portal is told from the internet and from its absence",
  async ({ context }) => {
    const { internet, server, streams } = await detecting(context);
    assert.equal(await detectCaptivePortal(streams), "OK");
    const results = { 302: "Captive", 200: "Captive", 511: "Captive", 502: "No internet" };
    for (const [status, result] of Object.entries(results)) {
      internet.answer = () =>
        new Response("", { status: +status, headers: { location: "/login" } });
      assert.equal(await detectCaptivePortal(streams), result, status);
    }
    assert.equal(internet.checks, 5);
    await server.close();
    assert.equal(await detectCaptivePortal(streams), "No internet");
    await assert.rejects(detectCaptivePortal(await open(context)), { code: "unknown_stream_type" });
  },
);

testOn(["memory"], "silence for three seconds is no internet", async ({ context, network }) => {
  const { internet, streams } = await detecting(context);
  internet.answer = () => new Promise(() => {});
  const result = detectCaptivePortal(streams);
  await network.advance(3001);
  assert.equal(await result, "No internet");
});

testOn(
  ["memory"],
  "a burst of gateway changes makes one new check",
  async ({ context, network }) => {
    const { internet, streams } = await detecting(context);
    const { heard } = listener(streams, MessageClass.network);
    const { readable, writable } = new TransformStream();
    await using monitor = monitorSystem(streams, { network: readable });
    await network.idle();
    assert.deepEqual(heard.splice(0), ['{"type":"cpd","result":"OK"}']);
    internet.answer = () => new Response("Sign in");
    const changes = writable.getWriter();
    for (const action of ["removed", "added"]) {
      await changes.write({ type: "route", action, route: { gateway: "192.0.2.1" } });
    }
    await network.advance(10_000);
    const trigger = '{"trigger":"cpdcheck","src":"gw-change"}';
    const result = '{"type":"cpd","result":"Captive"}';
    assert.deepEqual(heard, ['{"rt":"del"}', trigger, '{"rt":"add"}', trigger, result]);
    assert.deepEqual([internet.checks, monitor.connectivity], [2, "Captive"]);
  },
);

testOn(REAL_DRIVERS, "system messages cross the proxy both ways", async ({ context }) => {
  const { streams } = await detecting(context);
  await using _ = monitorSystem(streams);
  await using proxy = await serveProxy({ streams, address: "127.0.0.1:0", users: "any" });
  await using far = connectProxy({ context, address: proxy.address });
  const near = streams.create(SYSTEM_STREAM, { classes: MessageClass.user });
  const remote = far.create(SYSTEM_STREAM, { classes: MessageClass.network });
  assert.deepEqual(await next(remote), { type: "cpd", result: "OK" });
  remote.send(encodeSystemMessage(MessageClass.user, { hello: 1 }));
  assert.deepEqual(await next(near), { hello: 1 });
});
