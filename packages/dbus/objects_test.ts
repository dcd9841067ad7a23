import assert from "node:assert/strict";
import { pair, standard, THING, thing } from "../../tests/support/dbus.ts";
import { testOn } from "../../tests/support/drivers.ts";
import { Variant } from "./mod.ts";

const STANDARD = ["Peer", "Introspectable", "Properties"].map((name) =>
  `org.freedesktop.DBus.${name}`
);

function testThing(name, fn) {
  testOn(["memory"], name, async (tools) => {
    const ends = await pair(tools.context);
    await fn({ ...tools, ...ends, exported: ends.service.export(THING.path, thing()) });
  });
}

testThing("a call that misses says what is missing", async ({ client }) => {
  const add = { ...THING, member: "Add", signature: "ii", args: [1, 2] };
  for (
    const [change, name] of [
      [{ path: "/nowhere" }, "UnknownObject"],
      [{ interface: "com.example.Other" }, "UnknownInterface"],
      [{ member: "constructor" }, "UnknownMethod"],
      [{ signature: "uu" }, "InvalidArgs"],
    ]
  ) await assert.rejects(client.call({ ...add, ...change }), standard(name));
  assert.deepEqual(await client.call({ ...add, interface: undefined }), [3]);
  assert.deepEqual(
    await client.call({ path: "/nowhere", interface: STANDARD[0], member: "Ping" }),
    [],
  );
});

testThing(
  "a DBusError is sent; any other failure is reported and kept private",
  async ({ client, service, errors }) => {
    await assert.rejects(client.call({ ...THING, member: "Refuse" }), {
      name: "DBusError",
      code: "com.example.Busy",
      message: "Not now",
    });
    const methods = {
      Throw: { handler: () => assert.fail("secret") },
      Misfit: { out: "u", handler: () => Promise.resolve("secret") },
    };
    service.export("/", { name: "a.b", methods });
    for (const member of Object.keys(methods)) {
      await assert.rejects(client.call({ path: "/", member }), {
        ...standard("Failed"),
        message: `${member} failed.`,
      });
      assert.match(errors.shift().message, /secret/);
    }
  },
);

testThing(
  "a proxy calls, reads, writes and listens with no signatures",
  async ({ client, exported, network }) => {
    const proxy = await client.proxy(THING);
    assert.equal(await proxy.methods.Add(2, 3), 5);
    assert.deepEqual(await proxy.methods.Split("a b"), [["a", "b"], 2n ** 64n - 1n]);
    assert.deepEqual(await proxy.call("Add", [1, 1], { timeout: 10 }), [2]);
    const heard = [];
    await proxy.watch((changed) => heard.push(changed));
    const ticks = await proxy.subscribe("Tick", ({ args }) => heard.push(args));
    await proxy.set("Level", 9);
    exported.emit("Tick", ["a", 1]);
    await network.idle();
    await ticks.close();
    exported.emit("Tick", ["b", 2]);
    assert.deepEqual(await proxy.getAll(), new Map([["Level", 9], ["Model", "T1"]]));
    assert.deepEqual(heard, [new Map([["Level", 9]]), ["a", 1]]);
    await assert.rejects(proxy.call("Nope"), /has no method "Nope"/);
    await assert.rejects(
      client.proxy({ ...THING, interface: "a.b" }),
      /It has .*com.example.Thing/,
    );
  },
);

testThing(
  "properties keep to their access, type and way of telling",
  async ({ client, service, network }) => {
    await assert.rejects(client.getProperty(THING, "Nope"), standard("UnknownProperty"));
    await assert.rejects(
      client.setProperty(THING, "Model", new Variant("s", "")),
      standard("PropertyReadOnly"),
    );
    await assert.rejects(
      client.setProperty(THING, "Level", new Variant("i", 1)),
      standard("InvalidArgs"),
    );
    const get = () => "v", target = { path: "/", interface: "a.b" };
    const exported = service.export("/", {
      name: "a.b",
      properties: {
        Told: { type: "s", get },
        Large: { type: "s", get, emitsChanged: "invalidates" },
        Quiet: { type: "s", get, emitsChanged: false },
        Secret: { type: "s", set: () => Promise.resolve() },
      },
    });
    await assert.rejects(client.getProperty(target, "Secret"), standard("AccessDenied"));
    assert.deepEqual([...(await client.getProperties(target)).keys()], ["Told", "Large", "Quiet"]);
    const heard = [];
    await (await client.proxy(target)).watch((changed, invalidated) =>
      heard.push([[...changed.keys()], invalidated])
    );
    exported.changed("Told", "Large", "Quiet");
    await client.setProperty(target, "Secret", new Variant("s", "x"));
    await network.idle();
    assert.deepEqual(heard, [[["Told"], ["Large"]], [[], ["Secret"]]]);
  },
);

testThing(
  "the tree can be walked from the root, and shrinks when objects go",
  async ({ client, exported }) => {
    assert.deepEqual((await client.introspect({ path: "/" })).children, ["com"]);
    assert.deepEqual((await client.introspect({ path: "/com/example" })).children, ["Thing"]);
    const { interfaces } = await client.introspect(THING);
    assert.deepEqual(interfaces.map(({ name }) => name), [...STANDARD, THING.interface]);
    assert.deepEqual(interfaces[3].methods[0].in, [{ name: "a", type: "i" }, {
      name: "b",
      type: "i",
    }]);
    exported.close();
    assert.deepEqual((await client.introspect({ path: "/" })).children, []);
    assert.equal(exported.emit("Tick", ["", 0]), "refused");
  },
);

testThing(
  "an object manager lists and announces what lies below it",
  async ({ client, service }) => {
    using _manager = service.exportManager("/com");
    const manager = { path: "/com", interface: "org.freedesktop.DBus.ObjectManager" };
    const heard = [];
    await client.subscribe(manager, ({ member, args: [path, names] }) => {
      heard.push([member, path, names instanceof Map ? [...names.keys()] : names]);
    });
    service.export("/community", thing());
    const [first, second] = [thing(), { name: "a.b" }].map((each) =>
      service.export("/com/new", each)
    );
    first.close();
    second.close();
    const [objects] = await client.call({ ...manager, member: "GetManagedObjects" });
    assert.deepEqual([...objects.keys()], [THING.path]);
    assert.deepEqual(
      objects.get(THING.path).get(THING.interface).get("Level"),
      new Variant("u", 3),
    );
    assert.deepEqual(heard, [
      ["InterfacesAdded", "/com/new", [...STANDARD, THING.interface]],
      ["InterfacesAdded", "/com/new", ["a.b"]],
      ["InterfacesRemoved", "/com/new", [THING.interface]],
      ["InterfacesRemoved", "/com/new", [...STANDARD, "a.b"]],
    ]);
  },
);

testThing(
  "a definition that cannot work is refused when it is exported",
  ({ service, exported }) => {
    for (
      const [definition, why] of [
        [thing(), /already exported/],
        [{ name: "plain" }, /dotted name/],
        [{ name: STANDARD[2] }, /built in/],
        [{ name: "a.b", methods: { M: {} } }, /needs a "handler"/],
        [{ name: "a.b", methods: { M: { in: { '"><x': "s" }, handler() {} } } }, /argument's name/],
        [{ name: "a.b", properties: { P: { type: "ss", get() {} } } }, /one complete type/],
        [{ name: "a.b", signal: {} }, /Did you mean "signals"/],
      ]
    ) assert.throws(() => service.export(THING.path, definition), why);
    assert.throws(() => exported.emit("Nope"), /has no signal/);
  },
);

testThing("what needs a bus says so", async ({ client }) => {
  await assert.rejects(client.requestName("a.b"), /needs a bus/);
  await assert.rejects(client.subscribe({ sender: "a.b" }), /Without a bus/);
});
