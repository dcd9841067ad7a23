// Reaching an engine: credentials, TLS, limits and the client that is loaded.

import assert from "node:assert/strict";
import { inspect } from "node:util";
import { nats } from "@netrole/cluster/nats";
import { Authority } from "../support/certificates.ts";
import { until, within } from "../support/drivers.ts";
import { startNats, startNode, startRedis } from "../support/engines.ts";
import { needs, testWith } from "../support/needs.ts";
import { freePort, scratch, script } from "../support/processes.ts";

const NATS = [needs.program("nats-server")], REDIS = [needs.program("redis-server")];
const SECRET = "s3cr@t/,", ESCAPED = encodeURIComponent(SECRET);

async function crosses(backplane, data = "x") {
  await using a = await startNode(backplane);
  await using b = await startNode(backplane);
  const heard = b.hear(["t"]);
  await b.membership.flush();
  a.topics.publish("t", data);
  await until(() => heard.length > 0);
  assert.deepEqual(heard, [["t", data]]);
}

function refused(url, cause) {
  return assert.rejects(startNode(url), (error) => {
    assert.equal(error.code, "unreachable");
    assert.match(error.message, cause);
    assert.doesNotMatch(inspect(error, { depth: 9 }), /s3cr/);
    return true;
  });
}

testWith(NATS, "NATS takes a user or a token from the URL, and no error shows it", async () => {
  const cases = [[`user: u, password: "${SECRET}"`, `u:${ESCAPED}`], [
    `token: "${SECRET}"`,
    ESCAPED,
  ]];
  for (const [rule, credentials] of cases) {
    await using engine = await startNats({ config: `authorization { ${rule} }` });
    await crosses(`nats://${credentials}@127.0.0.1:${engine.port}`);
    await refused(`nats://${credentials}x@127.0.0.1:${engine.port}`, /Authorization/);
  }
});

Deno.test("a NATS server that resets at any step of the handshake is only unreachable", async () => {
  const info = 'INFO {"server_id":"a","version":"2.10.0","proto":1,"max_payload":1024}\r\n';
  const refusal = "-ERR 'Authorization Violation'\r\n";
  // In a process of its own, so that its last words and its reset arrive together.
  await using server = script(`import { listen } from "@netrole/net";
    const steps = ${JSON.stringify([[""], [info], [info, ""], [info, refusal]])};
    let count = 0;
    const speak = (wsi) => {
      wsi.write(new TextEncoder().encode(wsi.data.shift()));
      if (wsi.data.length === 0) wsi.abort();
    };
    const role = { name: "rude", open: speak, data: (wsi, bytes) => (speak(wsi), bytes.length) };
    const accept = (wsi) => wsi.become(role, [...steps[count++ % steps.length]]);
    const { port } = await listen({ port: 0, roles: [{ name: "rude", bind: () => ({ accept }) }] });
    console.log("port", port);`);
  const [, port] = await server.waitFor(/port (\d+)/);
  for (let round = 0; round < 5; round++) {
    await Promise.all(Array.from({ length: 8 }, () => refused(`nats://127.0.0.1:${port}`, /NATS/)));
  }
});

testWith(REDIS, "Redis needs only pub/sub and PING, and no error shows a password", async () => {
  const user = ["--user", "u", "on", `>${SECRET}`, "&netrole.*", "+@pubsub", "+ping"];
  await using engine = await startRedis({
    args: ["--port", "PORT", "--requirepass", SECRET, ...user],
  });
  const place = `127.0.0.1:${engine.port}`;
  await crosses(`redis://:${ESCAPED}@${place}`);
  await crosses(`valkey://u:${ESCAPED}@${place}`);
  await refused(`redis://u:${ESCAPED}x@${place}`, /WRONGPASS/);
  await refused(`redis://${place}`, /NOAUTH/);
});

testWith(REDIS, "a wrong password is refused even where the default user needs none", async () => {
  await using engine = await startRedis();
  await refused(`redis://u:${ESCAPED}@127.0.0.1:${engine.port}`, /WRONGPASS/);
});

const ALLOWED = "netrole.*.open.>";
const GUARDED = [
  ["NATS", NATS, "nats", () =>
    startNats({
      config: `authorization { users: [{ user: u, password: p4ss,
        permissions: { publish: "${ALLOWED}", subscribe: "${ALLOWED}" } }] }`,
    })],
  ["Redis", REDIS, "redis", () =>
    startRedis({
      args: "--port PORT --user u on >p4ss &netrole.*.open.* +@pubsub +ping".split(" "),
    })],
];

for (const [kind, missing, scheme, start] of GUARDED) {
  testWith(missing, `a topic that ${kind} forbids is reported, and the others cross`, async () => {
    await using engine = await start();
    const url = `${scheme}://u:p4ss@127.0.0.1:${engine.port}`;
    await using a = await startNode(url);
    await using b = await startNode(url);
    const heard = b.hear(["open/1", "shut", "open/2"], ["shut/#"]);
    await b.membership.flush();
    for (const topic of ["open/1", "shut", "shut", "open/2", "shut"]) a.topics.publish(topic, "x");
    await until(() => heard.length === 2 && b.gaps.length > 0);
    await until(() => a.gaps.reduce((sum, gap) => sum + gap.dropped, 0) === 3);
    assert.match(a.gaps[0].message, /refused a publish to netrole\S+shut/);
    assert.match(b.gaps[0].message, /refused a subscription to netrole\S+shut/);
    heard.stop();
    await b.membership.flush();
    for (const { cause } of [...a.gaps, ...b.gaps]) assert.equal(cause, "refused");
  });

  testWith(
    missing,
    `after unref a program on ${kind} sends what it published, and exits`,
    async () => {
      await using engine = await start();
      const url = `${scheme}://u:p4ss@127.0.0.1:${engine.port}`;
      await using node = await startNode(url);
      const heard = node.hear(["open/1"]);
      await node.membership.flush();
      await using child = script(
        `import { joinBackplane } from "@netrole/cluster";
      import { defaultContext } from "@netrole/net";
      (await joinBackplane("${url}")).unref();
      defaultContext().vhost.topics.publish("open/1", "last words");`,
        ["--allow-net", "--ignore-env"],
      );
      assert.deepEqual(await within(20_000, child.exited), { code: 0, stdout: "", stderr: "" });
      await until(() => heard.length === 1);
    },
  );
}

for (
  const [kind, missing, scheme, start] of [
    ["NATS", NATS, "tls", ({ ca, cert, key }) =>
      startNats({
        config: `tls { ca_file: '${ca}', cert_file: '${cert}', key_file: '${key}', verify: true }`,
      })],
    ["Redis", REDIS, "rediss", ({ ca, cert, key }) =>
      startRedis({
        args: [
          ...["--port", "0", "--tls-port", "PORT", "--tls-ca-cert-file", ca],
          ...["--tls-cert-file", cert, "--tls-key-file", key],
        ],
      })],
  ]
) {
  testWith(missing, `${kind} over TLS checks the authority and the name`, async () => {
    using folder = scratch();
    const authority = new Authority();
    const client = authority.issueFiles(folder.path, { names: ["client"] });
    const url = (host, { port }, files) =>
      `${scheme}://${host}:${port}?${new URLSearchParams(files)}`;
    for (const [right, wrong] of [["127.0.0.1", "localhost"], ["localhost", "127.0.0.1"]]) {
      await using engine = await start(authority.issueFiles(folder.path, { names: [right] }));
      await crosses(url(right, engine, client));
      await refused(url(wrong, engine, client), /cert|name/i);
      await refused(url(right, engine, { cert: client.cert, key: client.key }), /cert|issuer/i);
    }
  });
}

testWith(NATS, "tls:// never falls back to a server without TLS", async () => {
  await using engine = await startNats();
  await refused(`tls://127.0.0.1:${engine.port}`, /tls/i);
});

testWith(NATS, "a message crosses in parts under a small max_payload", async () => {
  await using engine = await startNats({ config: "max_payload: 1024" });
  await crosses(engine.url(), "é".repeat(100_000));
});

testWith(
  NATS,
  "a dead server in the list is passed over; with none alive, each is named",
  async () => {
    await using engine = await startNats();
    const dead = `127.0.0.1:${freePort()}`;
    for (let round = 0; round < 3; round++) await crosses(`${engine.url()},${dead}`);
    await refused(`nats://u:${ESCAPED}@${dead}`, RegExp(`NATS at ${dead}.*refused`));
    await refused(`redis://u:${ESCAPED}@${dead}`, RegExp(`${dead}.*ECONNREFUSED`));
  },
);

testWith(REDIS, "a prefix or a database keeps applications apart", async () => {
  await using engine = await startRedis();
  await using plain = await startNode(engine.url());
  const heard = plain.hear([], ["#"]);
  await plain.membership.flush();
  for (const rest of ["?prefix=other", "/1", "/0"]) {
    await using node = await startNode(engine.url() + rest);
    node.topics.publish("t", rest);
  }
  await until(() => heard.length > 0);
  assert.deepEqual(heard, [["t", "/0"]]);
});

testWith(NATS, "on NATS a program needs the network alone, and exits once it leaves", async () => {
  await using engine = await startNats();
  // Valkey's client reads the environment as it loads, so this also shows that it is not loaded.
  await using child = script(
    `import { joinBackplane } from "@netrole/cluster";
    await (await joinBackplane("${engine.url()}")).close();`,
    ["--allow-net"],
  );
  assert.deepEqual(await child.exited, { code: 0, stdout: "", stderr: "" });
});

testWith(
  REDIS,
  "on Redis a program needs the environment too, and exits once it leaves",
  async () => {
    await using engine = await startRedis();
    await using child = script(
      `import { joinBackplane } from "@netrole/cluster";
    await (await joinBackplane("${engine.url()}")).close();`,
      ["--allow-net", "--allow-env"],
    );
    assert.deepEqual(await child.exited, { code: 0, stdout: "", stderr: "" });
  },
);

Deno.test("an adapter refuses a bad option before anything connects", () => {
  assert.throws(() => nats("nats://127.0.0.1", { prefix: "a.>" }), /"prefix" must be/);
  assert.throws(() => nats("nats://127.0.0.1?prefix=*"), /"prefix" must be/);
  assert.throws(() => nats("nats://127.0.0.1", { tls: { cert: "x" } }), /"cert" and "key"/);
});
