import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { MemoryNetwork } from "@netrole/core/memory";
import {
  EVERY_TYPE,
  fieldsOf,
  pair,
  rawMessage,
  rawPair,
  standard,
  THING,
  thing,
  u32,
} from "../../tests/support/dbus.ts";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { WireError } from "./errors.ts";
import { Variant } from "./mod.ts";
import { frame, readHeader } from "./read_header.ts";

const MEMORY = ["memory"];
const echo = (value) => ({ ...THING, member: "Echo", signature: "v", args: [value] });
const WAIT = { ...THING, member: "Wait" };

/** Exports a method that finishes when the test says so. */
function exportWait(connection) {
  const { promise, resolve } = Promise.withResolvers();
  connection.export(THING.path, {
    name: THING.interface,
    methods: { Wait: { handler: () => promise } },
  });
  return resolve;
}

testOn(ALL_DRIVERS, "both ends call each other, in different byte orders", async ({ context }) => {
  const { client, service } = await pair(context, { byteOrder: "big" });
  for (const end of [client, service]) end.export(THING.path, thing());
  for (const end of [client, service]) {
    assert.deepEqual(await end.call(echo(EVERY_TYPE)), [EVERY_TYPE]);
  }
});

testOn(ALL_DRIVERS, "large calls in both directions at once all finish", async ({ context }) => {
  const { client, service } = await pair(context);
  const large = new Variant("ay", new Uint8Array(3_000_000).map((_, at) => at % 251));
  for (const end of [client, service]) end.export(THING.path, thing());
  const replies = await Promise.all(
    [client, service, client, service].map((end) => end.call(echo(large))),
  );
  for (const [{ value }] of replies) assert.equal(Buffer.compare(value, large.value), 0);
});

Deno.test("any split of the bytes gives the same conversation", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(sizes, async (chunks) => {
      let turn = 0;
      await using network = new MemoryNetwork({ chunkSize: () => chunks[turn++ % chunks.length] });
      const { client, service } = await pair(network.context);
      service.export(THING.path, thing());
      const values = [EVERY_TYPE, new Variant("s", "x")];
      const replies = await Promise.all(values.map((value) => client.call(echo(value))));
      assert.deepEqual(replies.flat(), values);
    }),
    { seed: 4, numRuns: 30, examples: [[[1]]] },
  );
});

Deno.test("a damaged header gives a message, a wait or a protocol error", () => {
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      (changes) => {
        const bytes = rawMessage({
          fields: fieldsOf("Tick", "", [7, "s", ":1.1"], [77, "s", "x"]),
        });
        for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
        try {
          const reader = frame(bytes, 0, 2 ** 27);
          assert.ok(!reader || readHeader(reader).serial > 0);
        } catch (error) {
          assert.ok(error instanceof WireError, error);
        }
      },
    ),
    { seed: 5, numRuns: 5000 },
  );
});

testOn(
  MEMORY,
  "a peer that breaks the protocol is cut off, with the reason",
  async ({ context }) => {
    const fields = fieldsOf("Tick");
    for (
      const [bytes, why] of [
        ["GET / HTTP/1.1\r\n\r\n", /do not start a message/],
        [Buffer.concat([Buffer.of(0x6c, 4, 0, 1), u32(2 ** 27), u32(1), u32(0)]), /over the limit/],
        [rawMessage({ fields, serial: 0 }), /serial is 0/],
        [rawMessage({ fields: fields.slice(1) }), /lacks a required/],
        [rawMessage({ fields: [...fields, fields[0]] }), /repeated/],
        [rawMessage({ fields: [[1, "s", "/"]] }), /has the type "s"/],
        [rawMessage({ fields: fieldsOf("a.b") }), /member "a.b" is not valid/],
        [rawMessage({ fields: fieldsOf("Tick", "b"), body: u32(2) }), /boolean/],
        [rawMessage({ fields: fieldsOf("Tick", "", [9, "u", 1]) }), /did not come/],
        [rawMessage({ fields }).subarray(0, 20), /middle of a message/],
      ]
    ) {
      const { raw, service } = await rawPair(context);
      raw.send(bytes);
      raw.wsi.end();
      const { code, fault, message } = await service.closed;
      assert.deepEqual([code, fault], ["protocol_error", "peer"]);
      assert.match(message, why);
    }
  },
);

testOn(MEMORY, "maxMessageSize refuses a message from its first bytes", async ({ context }) => {
  const { raw, service } = await rawPair(context, { maxMessageSize: 1000 });
  raw.send(rawMessage({ fields: [], body: Buffer.alloc(1000) }).subarray(0, 16));
  assert.match((await service.closed).message, /1016 bytes is over the limit of 1000/);
});

testOn(
  MEMORY,
  "unknown kinds, unknown fields and stray replies are ignored",
  async ({ context }) => {
    const { raw, service } = await rawPair(context);
    const signals = await service.subscribe({});
    raw.send(rawMessage({ type: 9, fields: [] }), rawMessage({ type: 2, fields: [[5, "u", 99]] }));
    raw.send(rawMessage({ fields: fieldsOf("Tick", "u", [200, "s", "new"]), body: u32(7) }));
    raw.wsi.end();
    assert.deepEqual((await Array.fromAsync(signals)).map(({ args }) => args), [[7]]);
  },
);

testOn(
  MEMORY,
  "a call times out, or aborts, and its late reply does no harm",
  async ({ context, network }) => {
    const { client, service } = await pair(context, {}, { callTimeout: 5000 });
    const finish = exportWait(service);
    const ended = [];
    const controller = new AbortController();
    for (const options of [{}, { timeout: 1000 }, { signal: controller.signal }]) {
      client.call({ ...WAIT, ...options }).catch((error) =>
        ended.push([context.now(), error.code])
      );
    }
    const start = context.now();
    controller.abort({ code: "mine" });
    await network.advance(6000);
    const { code } = standard("NoReply");
    assert.deepEqual(ended, [[start, "mine"], [start + 1000, code], [start + 5000, code]]);
    finish();
    assert.deepEqual(await client.call(WAIT), []);
  },
);

testOn(
  MEMORY,
  "a call that cannot be sent rejects, and the next one works",
  async ({ context }) => {
    const { client, service } = await pair(context);
    service.export(THING.path, thing());
    const add = { ...THING, member: "Add", signature: "ii", args: [1, 2] };
    for (
      const [change, why] of [
        [{ args: [1, "2"] }, /Argument 2/],
        [{ path: "thing" }, /object path/],
        [{ path: "/org/freedesktop/DBus/Local" }, /reserved/],
        [{ member: undefined }, /needs a "path" and a "member"/],
        [{ timout: 1 }, /Did you mean "timeout"/],
        [{ returns: "s" }, /returned "i", not "s"/],
      ]
    ) await assert.rejects(client.call({ ...add, ...change }), why);
    assert.deepEqual(await client.call(add), [3]);
  },
);

testOn(
  MEMORY,
  "a getter that sends while its value is marshalled spoils neither",
  async ({ context }) => {
    const { client, service } = await pair(context);
    service.export(THING.path, thing());
    let inner;
    const value = {
      get a() {
        inner = client.call(echo(EVERY_TYPE));
        return "b";
      },
    };
    const [outer] = await client.call(echo(new Variant("a{ss}", value)));
    assert.deepEqual([outer.value, await inner], [new Map([["a", "b"]]), [EVERY_TYPE]]);
  },
);

testOn(
  MEMORY,
  "noReply gets no reply, and flags reach the handler",
  async ({ context, network }) => {
    const { client, service } = await pair(context);
    const seen = [];
    const handler = (_args, { noReply, interactive }) => seen.push([noReply, interactive]);
    service.export(THING.path, { name: THING.interface, methods: { Wait: { out: "u", handler } } });
    assert.deepEqual(await client.call({ ...WAIT, noReply: true }), []);
    await network.idle();
    assert.deepEqual(await client.call({ ...WAIT, interactive: true }), [2]);
    assert.deepEqual(seen, [[true, false], [false, true]]);
  },
);

testOn(
  MEMORY,
  "calls past maxConcurrent are refused until there is room",
  async ({ context }) => {
    const { client, service } = await pair(context, { maxConcurrent: 2 });
    const finish = exportWait(service);
    const waiting = [client.call(WAIT), client.call(WAIT)];
    await assert.rejects(client.call(WAIT), standard("LimitsExceeded"));
    finish();
    await Promise.all(waiting);
    assert.deepEqual(await client.call(WAIT), []);
  },
);

testOn(
  ALL_DRIVERS,
  "closing lets running calls finish and refuses new ones",
  async ({ context }) => {
    const { client, service } = await pair(context);
    const finish = exportWait(service);
    const running = client.call(WAIT);
    await client.introspect(THING);
    const closing = service.close();
    await assert.rejects(client.call(WAIT), standard("Disconnected"));
    finish();
    assert.deepEqual(await running, []);
    await closing;
    assert.equal((await client.closed).fault, "none");
    await assert.rejects(client.call(WAIT), { name: "ConnectionError", code: "closed" });
    assert.equal(client.emit({ ...THING, member: "Tick" }), "refused");
  },
);

testOn(MEMORY, "closing gives up at its deadline", async ({ context, network }) => {
  const { client, service } = await pair(context);
  exportWait(service);
  const failing = assert.rejects(client.call(WAIT), { code: "shutdown" });
  await Promise.all([client.close({ timeout: 50 }), network.advance(50), failing]);
});

testOn(MEMORY, "a lost connection fails calls and loops", async ({ context, network }) => {
  const { client, service } = await pair(context);
  exportWait(service);
  const waits = [client.call(WAIT), Array.fromAsync(await client.subscribe({}))];
  network.cut();
  await Promise.all(waits.map((wait) => assert.rejects(wait, { code: "reset" })));
});

testOn(
  MEMORY,
  "an unread subscription holds the sender back, but not a call",
  async ({ context, network }) => {
    const { client, service } = await pair(context);
    const exported = service.export(THING.path, thing());
    const ticks = await client.subscribe({ member: "Tick" });
    let sent = 0;
    (async () => {
      while (sent < 5000) {
        if (exported.emit("Tick", ["x".repeat(500), sent++]) !== "ok") {
          await service.ready;
        }
      }
    })();
    await network.idle();
    assert.ok(sent < 2000, `${sent} were sent`);
    let expected = 0;
    for await (const { args } of ticks) {
      assert.equal(args[1], expected++);
      if (expected === 2) assert.equal(await client.getProperty(THING, "Level"), 3);
      if (expected === 5000) break;
    }
    assert.equal(expected, 5000);
  },
);

testOn(
  MEMORY,
  "a subscription that falls 128 MiB behind ends with an error",
  async ({ context }) => {
    const { client, service } = await pair(context);
    exportWait(service);
    const signals = await client.subscribe({});
    client.call(WAIT).catch(() => {});
    const args = [new Uint8Array(2 ** 23)];
    for (let i = 0; i < 18; i++) {
      service.emit({ ...THING, member: "Blob", signature: "ay", args });
      await service.ready;
    }
    await client.introspect(THING);
    await assert.rejects(Array.fromAsync(signals), { code: "overflow" });
  },
);

testOn(
  MEMORY,
  "an async listener gets signals one at a time, and may throw",
  async ({ context, errors }) => {
    const { client, service } = await pair(context);
    const exported = service.export(THING.path, thing());
    const events = [];
    await client.subscribe({}, async ({ args: [, count] }) => {
      events.push(`start ${count}`);
      await client.getProperty(THING, "Level");
      events.push(`end ${count}`);
      if (count === 1) throw new Error("mine");
    });
    for (const count of [1, 2]) exported.emit("Tick", ["", count]);
    await until(() => events.length === 4);
    assert.deepEqual(events, ["start 1", "end 1", "start 2", "end 2"]);
    assert.deepEqual(errors.splice(0).map(({ message }) => message), ["mine"]);
  },
);
