import assert from "node:assert/strict";
import { Reason } from "@netrole/mqtt";
import { connectPacket, packet, str, testMqtt } from "../../../tests/support/mqtt.ts";

const bytes = (...values) => Uint8Array.of(...values);
const METHOD = [0x15, ...str("double")];

/** The client opens with a number, is challenged with the next, and must double that. */
function authenticateStep(client, { method, data, index }) {
  if (method !== "double") return Reason.badAuthenticationMethod;
  if (index === 0) return Promise.resolve({ challenge: bytes(client.data = (data?.[0] ?? 0) + 1) });
  return data[0] === client.data * 2 && { accept: bytes(client.data) };
}

testMqtt("enhanced authentication admits, renews, and ends a client that fails it", async (t) => {
  await t.broker({ authenticateStep });
  let factor = 2;
  const options = {
    properties: { authenticationMethod: "double", authenticationData: bytes(1) },
    onAuth: ([number]) => bytes(number * factor),
  };
  const client = await t.client(options);
  assert.deepEqual(client.connack.properties.authenticationData, bytes(2));
  const renewed = client.reauthenticate(bytes(7));
  await assert.rejects(client.reauthenticate(), { code: "invalid_state" });
  await client.publish("a", "", { qos: 1 });
  assert.deepEqual((await renewed).properties.authenticationData, bytes(8));
  factor = 3;
  await assert.rejects(client.reauthenticate(), { code: "not_authorized" });
  assert.equal((await client.closed).code, "not_authorized");
  await assert.rejects(t.client(options), { code: "not_authorized" });
});

testMqtt("a client cannot skip, stall or prolong enhanced authentication", async (t) => {
  const { broker } = await t.broker({ authenticateStep: () => ({ challenge: bytes(1) }) });
  await assert.rejects(t.client(), { code: "not_authorized" });
  const endless = { properties: { authenticationMethod: "m" }, onAuth: () => bytes() };
  await assert.rejects(t.client(endless), { code: "quota_exceeded" });
  const hello = connectPacket("c", { properties: METHOD });
  const early = [packet(0x30, str("a"), 0), hello, packet(0xf0, 0x19, METHOD.length, METHOD)];
  for (const next of early) {
    const peer = await t.raw(hello);
    peer.take();
    peer.send(next);
    assert.equal(await t.heard(peer), "2003008200");
  }
  const silent = await t.raw(hello);
  await t.network.advance(11_000);
  await silent.readToEnd();
  assert.deepEqual([broker.stats.sessions, broker.stats.received], [0, 0]);
});

testMqtt("without a method on both ends there is no enhanced authentication", async (t) => {
  await t.broker();
  const properties = { authenticationMethod: "m" };
  await assert.rejects(t.client({ properties }), { code: "bad_authentication_method" });
  await assert.rejects((await t.client()).reauthenticate(), /"authenticationMethod"/);
  const peer = await t.raw(connectPacket("c"));
  peer.send(packet(0xf0, 0x19, METHOD.length, METHOD));
  assert.equal(await t.heard(peer), "e0028200");
});
