import assert from "node:assert/strict";
import { chmodSync, writeFileSync } from "node:fs";
import { connect, serve } from "@netrole/mqtt";
import mqtt from "mqtt";
import { Authority } from "../support/certificates.ts";
import { testOn, until } from "../support/drivers.ts";
import { collect, QUICK_RETRY, texts } from "../support/mqtt.ts";
import { needs } from "../support/needs.ts";
import { appArgs, Child, freePort, listening, run, scratch, script } from "../support/processes.ts";

const DRIVER = [needs.linux() ? "portable" : "linux"];
const MOSQUITTO = [needs.program("mosquitto")];
const TOOLS = [needs.program("mosquitto_pub"), needs.program("mosquitto_sub")];

/** Mosquitto with a plain, a TLS and a WebSocket listener. */
async function startMosquitto() {
  const folder = scratch();
  const authority = new Authority();
  const ports = { mqtt: freePort(), mqtts: freePort(), ws: freePort() };
  const file = (
    name,
    text,
  ) => (writeFileSync(`${folder.path}/${name}`, text), `${folder.path}/${name}`);
  const { cert, key } = authority.issue();
  // Started as root, it reads its files as another user.
  chmodSync(folder.path, 0o755);
  const lines = [
    "allow_anonymous true",
    `listener ${ports.mqtt} 127.0.0.1`,
    `listener ${ports.mqtts} 127.0.0.1`,
    `certfile ${file("cert.pem", cert)}`,
    `keyfile ${file("key.pem", key)}`,
    `listener ${ports.ws} 127.0.0.1`,
    "socket_domain ipv4",
    "protocol websockets",
  ];
  const child = new Child("mosquitto", ["-c", file("mosquitto.conf", `${lines.join("\n")}\n`)]);
  await child.waitFor(/running/);
  await listening(ports.mqtt);
  return {
    port: ports.mqtt,
    connect(scheme, options) {
      const tls = scheme === "mqtts" ? { ca: authority.cert } : undefined;
      return connect(`${scheme}://127.0.0.1:${ports[scheme]}`, { tls, ...options });
    },
    async [Symbol.asyncDispose]() {
      await child[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
}

const numbers = (count) => Array.from({ length: count }, (_, i) => `${i}`);
const words = (line) => line.split(" ");

for (const [version, flag] of [[4, "mqttv311"], [5, "mqttv5"]]) {
  testOn(DRIVER, `the client speaks ${flag} to Mosquitto on TCP, TLS and WebSocket`, async (t) => {
    await using mosquitto = await startMosquitto();
    for (const scheme of ["mqtt", "mqtts", "ws"]) {
      await using client = await mosquitto.connect(scheme, { context: t.context, version });
      for (const qos of [0, 1, 2]) {
        const topic = `${scheme}/é/${qos}`;
        const got = await collect(client, topic, { qos });
        // Mosquitto's WebSocket listener takes seconds over a large message, whatever the client.
        const sent = [...numbers(100), "x".repeat(scheme === "ws" ? 5000 : 200_000)];
        await Promise.all(sent.map((text) => client.publish(topic, text, { qos })));
        await until(() => got.length === sent.length);
        assert.deepEqual(got.map((it) => [it.qos, it.text()]), sent.map((text) => [qos, text]));
      }
    }
  }, MOSQUITTO);

  testOn(
    DRIVER,
    `Mosquitto keeps a ${flag} client's session, retained message and will`,
    async (t) => {
      await using mosquitto = await startMosquitto();
      const join = (options) =>
        mosquitto.connect("mqtt", { context: t.context, version, ...options });
      const lasting = { clientId: "lasting", clean: false };
      const first = await join(lasting);
      await first.subscribe("queue/#", { qos: 2 });
      await first.close();
      const publisher = await join();
      for (const text of numbers(5)) await publisher.publish("queue/a", text, { qos: 2 });
      await publisher.publish("kept", "yes", { qos: 1, retain: true });
      const second = await join({ ...lasting, retry: QUICK_RETRY });
      assert.ok(second.connack.sessionPresent);
      const kept = await collect(second, "kept");
      const queued = await collect(second, "queue/#", { qos: 2 });
      const wills = await collect(second, "will");
      const will = { topic: "will", payload: "gone", qos: 1 };
      await using mortal = script(`
        import { connect } from "@netrole/mqtt";
        await connect("mqtt://127.0.0.1:${mosquitto.port}", ${JSON.stringify({ version, will })});
        console.log("connected");
      `);
      await mortal.waitFor(/connected/);
      mortal.kill();
      await until(() => kept.length && wills.length && queued.length === 5);
      assert.deepEqual([texts(queued), texts(wills), kept[0].retain], [numbers(5), ["gone"], true]);
    },
    MOSQUITTO,
  );

  testOn(DRIVER, `mosquitto_pub and mosquitto_sub speak ${flag} to the broker`, async (t) => {
    await using server = await serve({ context: t.context, port: 0 });
    const { broker } = server;
    const common = words(`-h 127.0.0.1 -p ${server.port} -V ${flag}`);
    const tool = async (name, line, input) => {
      const { code, stdout, stderr } = await run(name, [...common, ...words(line)], { input });
      assert.equal(code, 0, stderr);
      return stdout;
    };
    await tool("mosquitto_sub", "-t queue/+ -q 2 -i lasting -c -E");
    await tool("mosquitto_pub", "-t kept -m yes -q 1 -r");
    for (const qos of [1, 2]) await tool("mosquitto_pub", `-t queue/${qos} -m m${qos} -q ${qos}`);
    const resumed = await tool("mosquitto_sub", "-t kept -i lasting -c -C 3 -F %t:%p:%q:%r");
    assert.deepEqual(resumed.split("\n").sort(), [
      "",
      "kept:yes:0:1",
      "queue/1:m1:1:0",
      "queue/2:m2:2:0",
    ]);

    const before = broker.stats.subscriptions;
    const live = tool("mosquitto_sub", "-t live/# -C 101");
    const will = words("-t x --will-topic live/will --will-payload gone");
    await using mortal = new Child("mosquitto_sub", [...common, ...will]);
    await until(() => broker.stats.subscriptions === before + 2);
    const received = broker.stats.received;
    await tool("mosquitto_pub", "-t live -l", `${numbers(100).join("\n")}\n`);
    await until(() => broker.stats.received === received + 100);
    mortal.kill();
    assert.equal(await live, `${numbers(100).join("\n")}\ngone\n`);
  }, TOOLS);

  testOn(DRIVER, `MQTT.js speaks ${flag} to the broker on TCP and WebSocket`, async (t) => {
    await using server = await serve({ context: t.context, port: 0 });
    for (const scheme of ["mqtt", "ws"]) {
      const options = { protocolVersion: version, reconnectPeriod: 0, autoAssignTopicAlias: true };
      const client = await mqtt.connectAsync(`${scheme}://127.0.0.1:${server.port}/mqtt`, options);
      const got = [];
      client.on("message", (topic, payload, { qos }) => got.push([topic, qos, `${payload}`]));
      await client.subscribeAsync("a/+", { qos: 2 });
      const sent = [];
      for (const qos of [0, 1, 2]) {
        for (const text of [...numbers(20), "x".repeat(200_000)]) {
          sent.push([`a/${qos}`, qos, text]);
          await client.publishAsync(`a/${qos}`, text, { qos });
        }
      }
      await until(() => got.length === sent.length);
      assert.deepEqual(got, sent);
      await client.unsubscribeAsync("a/+");
      await client.endAsync();
    }
    assert.equal(server.broker.stats.dropped, 0);
  });
}

testOn(DRIVER, "properties, aliases, overlaps and requests work through Mosquitto", async (t) => {
  await using mosquitto = await startMosquitto();
  const client = await mosquitto.connect("mqtt", { context: t.context, topicAliases: true });
  const lists = [await collect(client, "a/+"), await collect(client, "a/#")];
  const properties = { contentType: "é", userProperties: [["k", "1"], ["k", "2"]] };
  for (const text of ["1", "2"]) await client.publish("a/b", text, { qos: 1, properties });
  await client.subscribe("echo", (request) => client.respond(request, request.payload));
  assert.equal((await client.request("echo", "hello", { qos: 1 })).text(), "hello");
  assert.deepEqual(lists.map(texts), [["1", "2"], ["1", "2"]]);
  const { subscriptionIdentifiers: _, ...passed } = lists[0][1].properties;
  assert.deepEqual(passed, properties);
  assert.equal((await client.publish("nobody", "", { qos: 1 })).reasonCode, 0x10);
}, MOSQUITTO);

testOn(DRIVER, "Mosquitto's tools pass properties through the broker", async (t) => {
  await using server = await serve({ context: t.context, port: 0 });
  const common = `-h 127.0.0.1 -p ${server.port} -V 5 -t a`;
  const properties = "-D publish user-property k v -D publish content-type text/x " +
    "-D publish response-topic r -D publish correlation-data c";
  await run("mosquitto_pub", words(`${common} -m hi -q 1 -r ${properties}`));
  const format = "-C 1 -D subscribe subscription-identifier 7 -F %p,%P,%C,%R,%D,%S";
  const { stdout } = await run("mosquitto_sub", words(`${common} ${format}`));
  assert.equal(stdout, "hi,k:v,text/x,r,c,7\n");
}, TOOLS);

const app = (line, input) => run(Deno.execPath(), appArgs("mqtt", words(line)), { input });

testOn(DRIVER, "the app's pub and sub work with Mosquitto", async () => {
  await using mosquitto = await startMosquitto();
  const common = `-h 127.0.0.1 -p ${mosquitto.port}`;
  assert.equal((await app(`pub ${common} -t a/1 -m -5 -q 2 -r -V mqttv5`)).code, 0);
  const { code, stdout } = await app(`sub ${common} -t a/# -i me -c -q 1 -C 1 -v`);
  assert.deepEqual([code, stdout], [0, "a/1 -5\n"]);
  await app(`pub ${common} -t a/2 -l -q 1`, "x\r\ny\n");
  assert.equal((await app(`sub ${common} -t other -i me -c -C 2`)).stdout, "x\ny\n");
  for (
    const line of [
      "",
      "sub",
      "pub -t a",
      "pub -t a -m b -q 3",
      "broker --cert x",
      `sub ${common} -t #/a`,
    ]
  ) {
    const misuse = await app(line);
    assert.deepEqual([misuse.code, misuse.stderr.split("\n").length], [2, 2], line);
  }
}, MOSQUITTO);

testOn(DRIVER, "the app's broker has TLS, passwords, a store, and drains on a signal", async () => {
  using folder = scratch();
  const path = (name) => `${folder.path}/${name}`;
  const authority = new Authority();
  for (const [name, text] of Object.entries({ ...authority.issue(), ca: authority.cert })) {
    writeFileSync(path(name), text);
  }
  await run("mosquitto_passwd", words(`-c -b ${path("users")} ann secret`));
  await run("mosquitto_passwd", words(`-H sha512 -b ${path("users")} bob other`));
  const hashed = Deno.readTextFileSync(path("users"));
  writeFileSync(path("users"), `\ufeff# users\n\n${hashed}cy:a:b\n`.replaceAll("\n", "\r\n"));
  const flags = ["cert", "key", "store"].map((name) => `--${name} ${path(name)}`).join(" ");
  const args = words(`broker --port 0 ${flags} --password-file ${path("users")}`);
  const session = async (work) => {
    await using broker = new Child(Deno.execPath(), appArgs("mqtt", args));
    const [, port] = await broker.waitFor(/Listening on mqtts:\/\/127.0.0.1:(\d+)\n/);
    await work(`-h 127.0.0.1 -p ${port} --cafile ${path("ca")} -t a -q 1`);
    broker.kill("SIGTERM");
    const { code, stderr } = await broker.exited;
    assert.deepEqual([code, stderr], [0, ""]);
  };
  await session(async (common) => {
    const users = { "ann secret": 0, "bob other": 0, "cy a:b": 0, "ann other": 4, "x secret": 4 };
    for (const [user, code] of Object.entries(users)) {
      const line = `${common} -r -m kept -u ${user.replace(" ", " -P ")}`;
      assert.equal((await run("mosquitto_pub", words(line))).code, code, user);
    }
  });
  await session(async (common) => {
    const overWss = common.replace("-h ", "-h wss://");
    assert.equal((await app(`sub ${overWss} -u ann -P secret -C 1`)).stdout, "kept\n");
    const { code, stderr } = await app(`sub ${common}`);
    assert.deepEqual([code, stderr], [
      1,
      "mqtt: The broker refused the connection: not authorized.\n",
    ]);
  });
}, [...TOOLS, needs.program("mosquitto_passwd"), needs.unix()]);

testOn(DRIVER, "MQTT.js answers the broker's challenge of enhanced authentication", async (t) => {
  const authenticateStep = (_client, { data, index }) =>
    index === 0 ? { challenge: Uint8Array.of(1, 2) } : `${data}` === "2,1";
  await using server = await serve({ context: t.context, port: 0, authenticateStep });
  const properties = { authenticationMethod: "reverse" };
  const options = { protocolVersion: 5, reconnectPeriod: 0, properties };
  const client = mqtt.connect(`mqtt://127.0.0.1:${server.port}`, options);
  client.handleAuth = (challenge, answer) => {
    challenge.properties.authenticationData.reverse();
    answer(null, challenge);
  };
  await until(() => client.connected);
  assert.equal(server.broker.stats.connected, 1);
  await client.endAsync();
});

testOn(DRIVER, "pub -l keeps bytes, and sub -C leaves the rest in the session", async (t) => {
  await using server = await serve({ context: t.context, port: 0 });
  const url = `mqtt://127.0.0.1:${server.port}`;
  const client = await connect(url, { context: t.context, clientId: "me", clean: false });
  await client.subscribe("a", { qos: 1 });
  await client.close();
  const got = await collect(await connect(url, { context: t.context }), "a");
  await app(
    `pub -h ${url} -t a -q 1 -l`,
    Uint8Array.of(0x31, 10, 10, 0x32, 13, 10, 10, 0xff, 13, 1),
  );
  await until(() => got.length === 5);
  assert.deepEqual([...got[4].payload], [0xff, 13, 1]);
  const sub = `sub -h ${url} -t a -q 1 -i me -c -C 2`;
  assert.equal((await app(sub)).stdout, "1\n");
  assert.equal((await app(`${sub} -v`)).stdout, "a 2\na (null)\n");
});
