import assert from "node:assert/strict";
import fc from "fast-check";
import { UsageError } from "@netrole/core";
import { parseAddress } from "./address.ts";

const NATS = { schemes: { nats: false, tls: true }, defaultPort: 4222, clustered: true };
const REDIS = { schemes: { redis: false, rediss: true }, defaultPort: 6379, clustered: false };

const servers = (url, dialect) =>
  parseAddress(url, dialect).servers.map((it) => [it.host, it.port, it.username, it.password]);

Deno.test("servers may be listed as hosts or as whole URLs, and share credentials", () => {
  const expected = [["a", 4222, "u", "p@/,"], ["::1", 5, "u", "p@/,"]];
  assert.deepEqual(servers("nats://u:p%40%2F%2C@a,[::1]:5", NATS), expected);
  assert.deepEqual(servers(" NATS://u:p@/,@a/, nats://[::1]:5\r\n", NATS), expected);
});

Deno.test("a Redis URL may have a password alone, a database and a prefix", () => {
  const url = new URL("rediss://:secret@cache.test/3?prefix=chat");
  assert.deepEqual(servers(url, REDIS), [["cache.test", 6379, undefined, "secret"]]);
  const { prefix, database, servers: [{ tls }] } = parseAddress(url, REDIS);
  assert.deepEqual([prefix, database, tls.servername], ["chat", 3, "cache.test"]);
});

Deno.test("a bad URL gets its cause named, and is never quoted", () => {
  const cases = [
    ["http://u:secret@a", NATS, /must start with nats:\/\/ or tls:\/\//],
    ["nats://u:secret", NATS, /needs a host/],
    ["nats://u:secret@a:70000", NATS, /port/],
    ["nats://u:secret%@a", NATS, /%25/],
    ["nats://a/secret", NATS, /path/],
    ["tls://a,nats://b", NATS, /mixes schemes/],
    ["nats://a?password=secret", NATS, /unknown parameter/],
    ["nats://a?ca=file", NATS, /not one for TLS/],
    ["tls://u:secret@a?ca=missing.pem", NATS, /"ca" file/],
    ["redis://:secret@a,b", REDIS, /only one/],
  ];
  for (const [url, dialect, cause] of cases) {
    assert.throws(() => parseAddress(url, dialect), (error) => {
      assert.match(error.message, cause);
      return error.code === "invalid_argument" && !error.message.includes("secret");
    });
  }
});

Deno.test("any text is an address or a usage error", () => {
  const text = fc.string({ unit: fc.constantFrom(..."a1:@/?,=&%[] \n", "nats://") });
  const property = fc.property(text, (rest) => {
    try {
      return parseAddress(`nats://${rest}`, NATS).servers.length > 0;
    } catch (error) {
      return error instanceof UsageError;
    }
  });
  fc.assert(property, { seed: 8, numRuns: 2000 });
});
