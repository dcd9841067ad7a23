import assert from "node:assert/strict";
import fc from "fast-check";
import { concatBytes } from "@netrole/core/internal";
import { MemoryNetwork } from "@netrole/core/memory";
import { kernel, link, message, route } from "../../tests/support/netlink.ts";
import { script } from "../../tests/support/processes.ts";
import { Client } from "./client.ts";
import { ADDRESSES, LINKS, NEIGHBOURS, ROUTES } from "./dump.ts";
import { encodeBody, encodeMessage, Flag, readMessages, Type, words } from "./message.ts";
import { LiveMirror } from "./mirror.ts";
import { connect, NetlinkError } from "./mod.ts";
import { Requests } from "./requests.ts";

Deno.test("a dump gives the same routes however its bytes are split", async () => {
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 90 }), async (chunkSize) => {
    await using fake = await kernel({ chunkSize });
    const routes = new Client(new Requests(fake.open, 1000)).routes();
    await fake.dump([link(1, "eth0")]);
    await fake.dump([route(1), route(2)]);
    const rows = (await routes).map((r) => `${r.destination} ${r.interface}`);
    assert.deepEqual(rows, ["0.0.0.1/32 eth0", "0.0.0.2/32 eth0"]);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

Deno.test("random bytes give an entry, nothing, or a NetlinkError", () => {
  const attribute = fc.tuple(fc.nat(20), fc.uint8Array({ maxLength: 20 }));
  const body = fc.tuple(fc.constantFrom(0, 2, 10), fc.array(attribute), fc.uint8Array());
  fc.assert(
    fc.property(body, ([family, attributes, noise]) => {
      for (const { size, decode } of [LINKS, ADDRESSES, ROUTES, NEIGHBOURS]) {
        const fixed = Uint8Array.from({ length: size }, (_, i) => i ? noise[i] ?? 2 : family);
        const shaped = encodeBody(fixed, ...attributes);
        for (const bytes of [shaped, noise, concatBytes([shaped, noise])]) {
          try {
            decode(bytes, String);
            readMessages(bytes, () => {});
          } catch (error) {
            assert(error instanceof NetlinkError, error);
          }
        }
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

Deno.test("a dump that the kernel marks as interrupted is asked for again", async () => {
  await using fake = await kernel();
  const netlink = new Client(new Requests(fake.open, 1000));
  const links = netlink.links();
  await fake.dump([link(1, "old")], Flag.DUMP_INTR);
  await fake.dump([link(1, "new")]);
  assert.deepEqual((await links).map(({ name }) => name), ["new"]);

  const refused = assert.rejects(netlink.links(), { code: "interrupted" });
  for (let i = 0; i < 10; i++) await fake.dump([link(1, "old")], Flag.DUMP_INTR);
  await refused;
});

Deno.test("an explanation is found after a request that is quoted whole", async () => {
  await using fake = await kernel();
  const change = new Client(new Requests(fake.open, 1000)).setLink("a", { up: true });
  const [request] = await fake.requests();
  const body = encodeBody(concatBytes([words(-1), encodeMessage(request)]), [1, "Not today"]);
  fake.asked.send(message(Type.ERROR, body, request.sequence, Flag.ACK_TLVS));
  await assert.rejects(change, { code: "permission_denied", errno: 1, detail: "Not today" });
});

Deno.test("changes go out 32 at a time, and silence fails them all", async () => {
  await using fake = await kernel();
  const netlink = new Client(new Requests(fake.open, 1000));
  const changes = Array.from({ length: 40 }, () => netlink.setLink("a", { up: true }));
  const outcomes = Promise.allSettled(changes);
  assert.equal((await fake.requests()).length, 32);
  await fake.network.advance(1000);
  assert((await outcomes).every(({ reason }) => reason.code === "timeout"));
});

Deno.test("a dump that was given up on does not disturb the next", async () => {
  await using fake = await kernel();
  const netlink = new Client(new Requests(fake.open, 1000));
  const controller = new AbortController();
  const first = netlink.links({ signal: controller.signal });
  const second = netlink.links();
  controller.abort();
  await assert.rejects(first, { name: "AbortError" });
  await fake.dump([link(1, "first")]);
  await fake.dump([link(1, "second")]);
  assert.equal((await second)[0].name, "second");
});

Deno.test("a bad address, route or name is refused before anything is sent", async () => {
  await using fake = await kernel();
  const netlink = new Client(new Requests(fake.open, 1000));
  for (
    const [call, message] of [
      [() => netlink.addRoute({ destination: "10.1.2.3/8" }), /Did you mean 10.0.0.0\/8/],
      [() => netlink.addRoute({ destination: "10.0.0.0/33" }), /must be an IP address/],
      [() => netlink.addRoute({ destination: "default", gatway: "::1" }), /"gateway"/],
      [() => netlink.addAddress({ address: "10.0.0.1", prefix: 64, interface: "a" }), /"prefix"/],
      [() => netlink.addAddress({ address: "10.0.0.1" }), /"interface"/],
      [() => netlink.setLink("eth0\0x", { up: false }), /1 to 15 bytes/],
      [() => netlink.setLink("eth0", {}), /"up"/],
      [() => netlink.close({ timeuot: 1 }), /"timeout"/],
    ]
  ) await assert.rejects(call, { name: "UsageError", message });
  assert.deepEqual(await fake.requests(), []);
});

Deno.test("events during a dump go on top of it, unless an overrun came after them", async () => {
  await using fake = await kernel();
  const opening = LiveMirror.open(fake.open, {});
  fake.events.send(message(Type.DELROUTE, route(1)), message(Type.NEWROUTE, route(2)));
  await fake.dumpAll([route(1)]);
  const network = await opening;
  const destinations = () => network.routes().map(({ destination }) => destination);
  assert.deepEqual(destinations(), ["0.0.0.2/32"]);

  const overrun = message(Type.OVERRUN, words());
  fake.events.send(overrun, message(Type.NEWROUTE, route(3)), overrun);
  await fake.dumpAll([route(4)]);
  assert.deepEqual(destinations(), ["0.0.0.4/32"]);
  await fake.dumpAll([route(5)]);
  assert.deepEqual([destinations(), network.overruns], [["0.0.0.5/32"], 2]);
});

Deno.test("a request past those that may wait is refused, and harms no other", async () => {
  await using fake = await kernel();
  const netlink = new Client(new Requests(fake.open, 1000, 2));
  const taken = [netlink.links(), netlink.links(), netlink.links()];
  await assert.rejects(netlink.links(), { code: "overflow", message: /2 requests already wait/ });
  for (const name of "abc") await fake.dump([link(1, name)]);
  assert.deepEqual((await Promise.all(taken)).map(([{ name }]) => name), [..."abc"]);
});

Deno.test("more events than a dump can hold count as an overrun, and it is made again", async () => {
  await using fake = await kernel();
  const opening = LiveMirror.open(fake.open, {});
  const batch = concatBytes(Array(256).fill(message(Type.NEWROUTE, route(1))));
  for (let i = 0; i < 256; i++) await (fake.events.send(batch), fake.network.idle());
  fake.events.send(message(Type.DELROUTE, route(1)));
  await fake.dumpAll([]);
  const network = await opening;
  assert.deepEqual([network.routes(), network.overruns], [[], 1]);
  await fake.dumpAll([route(2)]);
  assert.equal(network.routes()[0].destination, "0.0.0.2/32");
});

Deno.test("a path through a transition tunnel says so", async () => {
  await using fake = await kernel();
  const opening = LiveMirror.open(fake.open, {});
  await fake.dumpAll([route(1)]);
  const network = await opening;
  assert.equal(network.pathTo("0.0.0.1").encapsulated, false);
  const kind = [18, encodeBody(words(), [1, "ip6tnl"])];
  fake.events.send(message(Type.NEWLINK, encodeBody(link(1, "lo"), kind)));
  await fake.network.idle();
  assert.equal(network.pathTo("0.0.0.1").encapsulated, true);
});

Deno.test("a slow reader or a handler that throws harms no other", async () => {
  const errors = [];
  await using fake = await kernel({ onError: (error) => errors.push(error.message) });
  const change = () => Promise.reject(new Error("oops"));
  const opening = LiveMirror.open(fake.open, { maxQueued: 2, change });
  await fake.dumpAll([]);
  const network = await opening;
  const slow = network[Symbol.asyncIterator]();
  fake.events.send(...[1, 2, 3].map((last) => message(Type.NEWROUTE, route(last))));
  await fake.network.idle();
  await assert.rejects(Array.fromAsync(slow), { code: "overflow" });
  assert.deepEqual([network.routes().length, errors], [3, ["oops", "oops", "oops"]]);
});

Deno.test("a malformed event stops the mirror with an error, so it is never silently stale", async () => {
  await using fake = await kernel();
  const opening = LiveMirror.open(fake.open, {});
  await fake.dumpAll([]);
  const events = Array.fromAsync(await opening);
  fake.events.send(words(3, 0, 0, 0));
  await assert.rejects(events, { code: "protocol_error" });
});

Deno.test("a context that is cut ends a loop over events without an error", async () => {
  const fake = await kernel();
  const opening = LiveMirror.open(fake.open, {});
  await fake.dumpAll([]);
  const events = Array.fromAsync(await opening);
  await fake[Symbol.asyncDispose]();
  assert.deepEqual(await events, []);
});

Deno.test("without the Linux driver the import works and the call says why not", async () => {
  await using network = new MemoryNetwork();
  await assert.rejects(connect({ context: network.context }), { code: "unsupported" });
  await using child = script(
    `import { mirror } from "@netrole/netlink";
     await mirror().catch((error) => console.log(error.message));`,
    [],
  );
  assert.match((await child.exited).stdout, /^Netlink is not available: it needs/);
});
