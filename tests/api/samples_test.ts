import assert from "node:assert/strict";
import { chmodSync, cpSync, readFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { fileURLToPath } from "node:url";
import { openCertificate } from "@netrole/acme";
import { MemoryNetwork } from "@netrole/core/memory";
import { connect, serve } from "@netrole/mqtt";
import { openStore } from "@netrole/mqtt/store";
import { openIndex, writeIndex } from "@netrole/search";
import { loadPolicy, parsePolicy } from "@netrole/ss/policy";
import { loadHostKey } from "@netrole/ssh";
import { scratch } from "../support/processes.ts";
import compiled from "./samples/v1/compiled_policy.ts";

/** An hour after the samples were written. */
const SOON_AFTER = Date.UTC(2026, 11, 25, 4, 36);

/** Runs `test` on a copy of the samples, since opening one may write to it. */
function testSamples(name, test) {
  Deno.test(name, async () => {
    using folder = scratch();
    cpSync(fileURLToPath(new URL("samples/v1", import.meta.url)), folder.path, { recursive: true });
    await test((file) => `${folder.path}/${file}`);
  });
}

testSamples("a search index of version 1 gives every line, and can be added to", async (sample) => {
  const found = (query) => {
    using index = openIndex(sample("search.index"));
    return [...index.lines(query)].map(({ path, line, text }) => `${path}:${line}:${text}`);
  };
  const tokyo = "notes/b.txt:2:東京 has backpressure too";
  assert.deepEqual(found("backpress*"), ["a.txt:1:Backpressure works.", tokyo]);
  assert.deepEqual(found("CAFE"), ["a.txt:2:The café is above the high watermark."]);
  assert.deepEqual(found("first"), ["notes/b.txt:1:first"]);
  assert.deepEqual(found("東京"), [tokyo]);

  using writer = writeIndex(sample("search.index"));
  writer.remove("a.txt");
  await writer.add("z.txt", "more backpressure");
  writer.commit();
  assert.deepEqual(found("backpressure"), [tokyo, "z.txt:1:more backpressure"]);
});

testSamples("an MQTT store of version 1 keeps its session and messages", async (sample) => {
  await using network = new MemoryNetwork({ date: SOON_AFTER });
  const { context } = network;
  await using server = await serve({ context, port: 0, store: await openStore(sample("mqtt.db")) });
  const { sessions, subscriptions, queued } = server.broker.stats;
  assert.deepEqual([sessions, subscriptions, queued], [1, 2, 2]);

  const messages = [];
  const all = Promise.withResolvers();
  const onMessage = (message) => void (messages.push(message) === 4 && all.resolve());
  const session = { version: 5, clientId: "meter", clean: false };
  const url = `mqtt://127.0.0.1:${server.port}`;
  await using client = await connect(url, { context, onMessage, ...session });
  assert.ok(client.connack.sessionPresent);
  await server.broker.publish("jobs", "shared", { qos: 1 });
  await client.subscribe("state/#", onMessage, { qos: 1 });
  await all.promise;

  const byTopic = messages.sort((a, b) => a.topic.localeCompare(b.topic));
  const bytes = (text) => new TextEncoder().encode(text);
  assert.deepEqual(byTopic.map((it) => [it.topic, new Uint8Array(it.payload), it.qos, it.retain]), [
    ["jobs", bytes("shared"), 1, false],
    ["orders/1", bytes("first"), 1, false],
    ["orders/2", Uint8Array.of(0, 255), 2, false],
    ["state/door", bytes("open"), 1, true],
  ]);
  assert.deepEqual({ ...byTopic[1].properties }, {
    contentType: "text/plain",
    userProperties: [["a", "b"]],
    subscriptionIdentifiers: [7],
  });
});

testSamples("an MQTT store of version 1 keeps a will that is not yet due", async (sample) => {
  await using network = new MemoryNetwork({ date: SOON_AFTER + 2 ** 31 * 1000 });
  const { context } = network;
  await using server = await serve({ context, port: 0, store: await openStore(sample("mqtt.db")) });
  await network.advance(1);
  await using client = await connect(`mqtt://127.0.0.1:${server.port}`, { context });
  const will = Promise.withResolvers();
  await client.subscribe("wills/meter", will.resolve);
  assert.equal((await will.promise).text(), "gone");
});

testSamples("ACME's files give their certificate, and are left as they were", async (sample) => {
  const paths = ["account", "cert", "key"].map((name) => sample(`acme/${name}.pem`));
  const read = () => paths.map((path) => readFileSync(path, "utf8"));
  const before = read();
  const [accountKeyPath, certPath, keyPath] = paths;
  await using network = new MemoryNetwork({ date: SOON_AFTER });
  await using certificate = await openCertificate({
    context: network.context,
    directory: "https://localhost/directory",
    agreeToTerms: true,
    names: ["sample.test"],
    accountKeyPath,
    certPath,
    keyPath,
  });
  assert.deepEqual(certificate.tls, { cert: before[1], key: before[2] });
  assert.equal(certificate.expires.toISOString(), "2027-03-25T03:36:48.000Z");
  assert.deepEqual(read(), before);
});

testSamples("a host key keeps its fingerprint", async (sample) => {
  chmodSync(sample("ssh_host_key"), 0o600);
  const { fingerprint } = await loadHostKey(sample("ssh_host_key"));
  assert.equal(fingerprint, "SHA256:15NBxOiZP5H0+9XPwTQ9+53r2VOUNkk27mU6Ek8wfi8");
});

testSamples("a policy of version 1 opens, as JSON and compiled", async (sample) => {
  for (const { streams, warnings } of [compiled, await loadPolicy(sample("policy.json"))]) {
    assert.deepEqual([Object.keys(streams), warnings], [["weather", "chat"], []]);
    const { weather, chat } = streams;
    assert.deepEqual([weather.endpoint, weather.http_url], ["weather.test", "today/${town}"]);
    assert.deepEqual(Object.keys(weather.metadata), ["town"]);
    assert.deepEqual(weather.retryScheme.backoff, [1000, 2000]);
    assert.deepEqual([chat.protocol, chat.port, chat.tls], ["ws", 443, true]);
  }
});

testSamples("a later version of each format is refused, and left as it is", async (sample) => {
  for (const file of ["search.index", "mqtt.db"]) {
    const database = new DatabaseSync(sample(file));
    database.exec("PRAGMA user_version = 1000");
    database.close();
  }
  const read = () => ["search.index", "mqtt.db"].map((file) => readFileSync(sample(file)));
  const before = read();
  assert.throws(() => openIndex(sample("search.index")), { code: "wrong_version" });
  await assert.rejects(openStore(sample("mqtt.db")), { code: "wrong_format" });
  assert.deepEqual(read(), before);
  const later = { ...compiled.document, "schema-version": 1000 };
  assert.throws(() => parsePolicy(later), /schema-version/);
});
