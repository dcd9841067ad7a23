import assert from "node:assert/strict";
import { connect, serve, Variant } from "@netrole/dbus";
import {
  countedFile,
  EVERY_TYPE,
  fieldsOf,
  rawMessage,
  readDescriptor,
  standard,
  THING,
  thing,
  u32,
} from "../support/dbus.ts";
import { NEEDS_DAEMON, privateBus } from "../support/dbus_daemon.ts";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { Peer } from "../support/peer.ts";
import { ROOT } from "../support/processes.ts";

const NAME = "com.example.App";
const REMOTE = { ...THING, destination: NAME };
const BUS = {
  destination: "org.freedesktop.DBus",
  path: "/org/freedesktop/DBus",
  interface: "org.freedesktop.DBus",
};
const NEEDS = [...NEEDS_DAEMON, needs.program("dbus-send"), needs.program("gdbus")];

/** A test with a private bus, on which `service` owns `NAME` and exports a thing. */
function testBus(name, fn, drivers = REAL_DRIVERS, busOptions) {
  testOn(drivers, name, async ({ context }) => {
    await using bus = await privateBus(busOptions);
    const join = (options) => connect(bus.address, { context, ...options });
    const service = await join();
    const exported = service.export(THING.path, thing());
    await service.requestName(NAME, { allowReplacement: true });
    const send = (...args) => bus.run("dbus-send", `--bus=${bus.address}`, ...args);
    const at = (path) => ["--address", bus.address, "--dest", NAME, "--object-path", path];
    const gdbus = (method, args = [], path = THING.path) =>
      bus.run("gdbus", "call", ...at(path), "--method", method, ...args);
    await fn({ context, bus, join, service, exported, send, at, gdbus });
  }, NEEDS);
}

testBus("dbus-send calls a service, and gets its errors", async ({ send }) => {
  const call = (member, ...args) =>
    send("--print-reply", `--dest=${NAME}`, THING.path, member, ...args);
  assert.match((await call("com.example.Thing.Add", "int32:-7", "int32:2")).stdout, /int32 -5\n/);
  assert.match(
    (await call("com.example.Thing.Split", "string:é b")).stdout,
    /"é".*"b".*uint64 18446744073709551615/s,
  );
  assert.equal(
    (await call("com.example.Thing.Refuse")).stderr,
    "Error com.example.Busy: Not now\n",
  );
  assert.match(
    (await call("com.example.Thing.Add", "string:x")).stderr,
    /InvalidArgs: Add takes "ii", not "s"/,
  );
  assert.equal((await call("org.freedesktop.DBus.Peer.Ping")).code, 0);
});

testBus(
  "gdbus gets every type back as it sent it, in both byte orders",
  async ({ join, gdbus }) => {
    const value =
      "<(byte 0xff, true, int16 -32768, uint16 65535, -2147483648, uint32 4294967295, " +
      "int64 -9223372036854775808, uint64 18446744073709551615, -1.5, 'é😀', objectpath '/a', " +
      "signature 'a{sv}', [byte 0x01, 0x02], @ax [], {'k': <[(1, 'x')]>}, {uint32 7: false})>";
    assert.equal((await gdbus("com.example.Thing.Echo", [value])).stdout, `(${value},)\n`);
    const big = await join({ byteOrder: "big" });
    big.export(THING.path, thing());
    await big.requestName(NAME, { replace: true });
    assert.equal((await gdbus("com.example.Thing.Echo", [value])).stdout, `(${value},)\n`);
  },
);

testBus("the daemon passes every type, the deepest value and a large one", async ({ join }) => {
  let deepest = new Variant("ay", Uint8Array.of(1));
  for (let i = 0; i < 63; i++) deepest = new Variant("v", deepest);
  for (const byteOrder of ["little", "big"]) {
    const proxy = await (await join({ byteOrder })).proxy(REMOTE);
    for (const value of [EVERY_TYPE, deepest, new Variant("s", "é".repeat(2_000_000))]) {
      assert.deepEqual(await proxy.methods.Echo(value), value);
    }
  }
});

testBus(
  "gdbus walks the tree, uses properties and sees the object manager",
  async ({ bus, service, at, gdbus }) => {
    const { stdout } = await bus.run("gdbus", "introspect", "--recurse", ...at("/"));
    assert.match(
      stdout,
      /node \/com\/example\/Thing .*Add\(in {2}i a,\s+in {2}i b,\s+out i sum\).*readwrite u Level = 3;/s,
    );
    const properties = "org.freedesktop.DBus.Properties";
    await gdbus(`${properties}.Set`, [THING.interface, "Level", "<uint32 8>"]);
    assert.equal(
      (await gdbus(`${properties}.GetAll`, [THING.interface])).stdout,
      "({'Level': <uint32 8>, 'Model': <'T1'>},)\n",
    );
    service.exportManager("/");
    const managed = await gdbus("org.freedesktop.DBus.ObjectManager.GetManagedObjects", [], "/");
    assert.match(
      managed.stdout,
      /objectpath '\/com\/example\/Thing'.*'com.example.Thing': \{'Level': <uint32 8>/,
    );
  },
);

testBus("gdbus monitor hears signals and property changes", async ({ bus, exported, at }) => {
  await using monitor = bus.start("gdbus", "monitor", ...at(THING.path));
  await until(() =>
    exported.emit("Tick", ["é", 1]) && monitor.stdout.includes("Thing.Tick ('é', uint32 1)")
  );
  exported.changed("Level");
  await monitor.waitFor(
    /PropertiesChanged \('com.example.Thing', \{'Level': <uint32 3>\}, @as \[\]\)/,
  );
});

testBus(
  "rules pick among dbus-send's signals, and are removed afterwards",
  async ({ service, send }) => {
    const text = "it's, a='b' \\";
    const quoted = await service.subscribe({ interface: "a.b", args: [text] });
    const below = await service.subscribe({ pathNamespace: "/x", member: "S" });
    await send("--type=signal", "/xy", "a.b.S", "string:other");
    await send("--type=signal", "/xy", "a.b.S", `string:${text}`, "dict:string:int64:k,-1");
    await send("--type=signal", "/x/y", "a.b.S");
    const first = async (subscription) => {
      for await (const message of subscription) return message;
    };
    assert.deepEqual((await first(quoted)).args, [text, new Map([["k", -1n]])]);
    assert.equal((await first(below)).path, "/x/y");
    const args = ["type='signal',member='S',path_namespace='/x'"];
    await assert.rejects(
      service.call({ ...BUS, member: "RemoveMatch", signature: "s", args }),
      standard("MatchRuleNotFound"),
    );
  },
);

testBus("a proxy works on the daemon's own introspection", async ({ service }) => {
  const proxy = await service.proxy(BUS);
  assert.equal(await proxy.methods.GetNameOwner(NAME), service.uniqueName);
  assert.equal(
    (await proxy.methods.GetConnectionCredentials(NAME)).get("ProcessID").value,
    Deno.pid,
  );
  assert.ok((await proxy.get("Interfaces")).includes("org.freedesktop.DBus.Monitoring"));
  const absent = { ...REMOTE, destination: "com.example.Absent", member: "M" };
  await assert.rejects(service.call(absent), standard("ServiceUnknown"));
  await assert.rejects(service.call({ ...absent, autoStart: false }), standard("NameHasNoOwner"));
});

testBus(
  "a subscription follows a name from owner to owner, and no impostor",
  async ({ join, service, exported }) => {
    const [client, next] = [await join(), await join()];
    const heard = [], owners = [];
    await client.subscribe({ sender: NAME, member: "Tick" }, ({ args }) => heard.push(args[0]));
    await using _watch = await client.watchName(NAME, (owner) => owners.push(owner));
    const nextThing = next.export(THING.path, thing());
    exported.emit("Tick", ["first", 0]);
    await until(() => heard.length === 1);
    nextThing.emit("Tick", ["impostor", 0], client.uniqueName);
    await assert.rejects(next.requestName(NAME), { code: "name_taken" });
    assert.equal(await next.requestName(NAME, { queue: true }), "queued");
    assert.equal(await service.releaseName(NAME), true);
    nextThing.emit("Tick", ["second", 0]);
    await next.close();
    await until(() => owners.length === 3);
    assert.deepEqual(heard, ["first", "second"]);
    assert.deepEqual(owners, [service.uniqueName, next.uniqueName, undefined]);
  },
);

testBus("a monitor sees others' calls and replies, and answers none", async ({ join, gdbus }) => {
  const watcher = await join();
  const seen = [];
  await using _monitor = await watcher.monitor([{ member: "Add" }, {
    type: "method_return",
    sender: NAME,
  }], (message) => seen.push(message));
  assert.equal((await gdbus("com.example.Thing.Add", ["20", "22"])).stdout, "(42,)\n");
  const reply = await until(() => seen.find(({ args }) => args[0] === 42));
  assert.deepEqual(
    seen.find(({ serial, member }) => member === "Add" && serial === reply.replySerial).args,
    [20, 22],
  );
  await assert.rejects(watcher.call({ ...BUS, member: "GetId" }), /monitor cannot send/);
});

testBus(
  "what another client gets past the daemon does not end the connection",
  async ({ context, bus, service }) => {
    const heard = [];
    await service.subscribe({ member: "Odd" }, ({ args }) => heard.push(args[0].closed));
    const raw = await Peer.dial({ context, path: `${bus.folder}/bus` });
    const hello = [[1, "o", BUS.path], [3, "s", "Hello"], [6, "s", BUS.destination]];
    raw.send("\0AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n", rawMessage({ type: 1, fields: hello }));
    // The daemon counts only arrays in a row towards the limit of 32.
    const deep = `${"aa(".repeat(17)}y${")".repeat(17)}`;
    raw.send(
      rawMessage({
        type: 1,
        serial: 2,
        fields: fieldsOf("Add", deep, [6, "s", NAME]),
        body: u32(0),
      }),
    );
    raw.send(rawMessage({ serial: 3, fields: fieldsOf("Odd", "h"), body: u32(5) }));
    await until(() => heard.length === 1 && raw.text.includes("InvalidArgs"));
    assert.deepEqual(heard, [true]);
  },
);

testBus("calls and loops fail when the daemon goes", async ({ bus, join, service }) => {
  service.export("/", {
    name: "a.b",
    methods: { Stop: { handler: () => new Promise(() => bus.daemon.kill()) } },
  });
  const client = await join();
  const waits = [
    Array.fromAsync(await client.subscribe({ member: "None" })),
    client.call({ destination: NAME, path: "/", member: "Stop" }),
  ];
  await Promise.all(waits.map((wait) => assert.rejects(wait, { name: "ConnectionError" })));
  await service.closed;
});

testBus(
  "descriptors pass through the daemon, and from gdbus",
  async ({ bus, join, service, at }) => {
    using file = countedFile("passed");
    const methods = {
      Read: { in: "h", out: "s", handler: ([{ fd }]) => readDescriptor(fd) },
      Open: { out: "h", handler: () => file.fd },
    };
    service.export("/", { name: "a.b", methods });
    const proxy = await (await join()).proxy({ destination: NAME, path: "/", interface: "a.b" });
    {
      using opened = (await proxy.call("Open", [], { keepDescriptors: true }))[0];
      assert.equal(await proxy.methods.Read(opened), "passed");
    }
    const { stdout } = await bus.run(
      "sh",
      "-c",
      'exec gdbus call "$@" 5<"$0"',
      file.path,
      ...at("/"),
      "--method",
      "a.b.Read",
      "5",
    );
    assert.equal(stdout, "('passed',)\n");
    assert.equal(file.copies(), 0);
  },
  ["linux"],
);

for (
  const [where, listen, settings] of [
    ["an abstract socket", `unix:abstract=netrole-${crypto.randomUUID()}`],
    ["TCP, anonymously", "tcp:host=127.0.0.1,port=0", "<auth>ANONYMOUS</auth><allow_anonymous/>"],
  ]
) {
  testBus(
    `a bus is reached on ${where}`,
    async ({ join }) => {
      assert.equal(await (await join()).getProperty(REMOTE, "Model"), "T1");
    },
    REAL_DRIVERS,
    { listen, settings },
  );
}

testBus("dbus-send and gdbus call a peer-to-peer server", async ({ context, bus }) => {
  const pids = [];
  const hello = { name: BUS.interface, methods: { Hello: { out: "s", handler: () => ":1.1" } } };
  await using server = await serve({
    context,
    path: `${bus.folder}/peer to peer`,
    anonymous: context.driver !== "linux",
    open(peer) {
      pids.push(peer.credentials?.pid);
      peer.export(THING.path, thing());
      // The gdbus program takes any address for a bus.
      peer.export(BUS.path, hello);
    },
  });
  await using sender = bus.start(
    "dbus-send",
    `--peer=${server.url}`,
    "--print-reply",
    THING.path,
    "com.example.Thing.Add",
    "int32:1",
    "int32:2",
  );
  assert.match((await sender.exited).stdout, /int32 3\n/);
  assert.deepEqual(pids, [context.driver === "linux" ? sender.pid : undefined]);
  const called = await bus.run(
    "gdbus",
    "call",
    "-a",
    server.url,
    "-d",
    NAME,
    "-o",
    THING.path,
    "-m",
    "com.example.Thing.Add",
    "2",
    "2",
  );
  assert.equal(called.stdout, "(4,)\n", called.stderr);
});

testWith(
  NEEDS_DAEMON,
  "the session and system buses need only the documented permissions",
  async () => {
    await using bus = await privateBus();
    const source = `import { connect } from "@netrole/dbus";
    await using session = await connect();
    const system = await connect("system");
    system.unref();
    console.log(session.guid, system.guid, session.context.driver);`;
    const socket = `${bus.folder}/bus`;
    const { stdout, stderr, code } = await bus.run(
      Deno.execPath(),
      ...["run", "--quiet", "--no-prompt", "--config", `${ROOT}deno.json`],
      ...[`--allow-read=${socket}`, `--allow-write=${socket}`],
      ...Deno.version.deno.startsWith("2.8.") ? [] : [`--allow-net=unix:${socket}`],
      "--allow-env=DBUS_SESSION_BUS_ADDRESS,DBUS_SYSTEM_BUS_ADDRESS",
      `data:application/typescript,${encodeURIComponent(source)}`,
    );
    const guid = bus.address.split("guid=")[1];
    assert.deepEqual([stdout, code], [`${guid} ${guid} portable\n`, 0], stderr);
  },
);

testBus("GetMachineId agrees with the daemon, or fails as it does", async ({ service }) => {
  const ask = (destination) =>
    service.call({
      destination,
      path: "/",
      interface: "org.freedesktop.DBus.Peer",
      member: "GetMachineId",
    })
      .catch(({ name }) => name);
  assert.deepEqual(await ask(NAME), await ask(BUS.destination));
}, ["portable"]);
