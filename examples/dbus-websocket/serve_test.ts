import assert from "node:assert/strict";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { NEEDS_DAEMON, privateBus } from "../../tests/support/dbus_daemon.ts";
import { until } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { THERMOSTAT } from "./thermostat.ts";

const SERVE = fileURLToPath(new URL("serve.ts", import.meta.url));
const NEEDS = [...NEEDS_DAEMON, needs.program("dbus-send")];

const start = (bus, ...args) =>
  bus.start(Deno.execPath(), "run", "-qA", SERVE, "--address", bus.address, "--port", "0", ...args);

/** A client on the runtime's own WebSocket. */
async function join(bridge) {
  const socket = new WebSocket((await bridge.waitFor(/Listening on (\S+)\n/))[1]);
  const heard = [];
  socket.onmessage = ({ data }) => heard.push(JSON.parse(data));
  const closed = once(socket, "close");
  await once(socket, "open");
  return {
    events: () => heard.filter((message) => !("id" in message)),
    async ask(request) {
      const id = crypto.randomUUID();
      socket.send(JSON.stringify({ id, ...request }));
      const { result, error } = await until(() => heard.find((message) => message.id === id));
      return error?.code ?? result;
    },
    [Symbol.asyncDispose]: () => (socket.close(), closed),
  };
}

testWith(NEEDS, "WebSocket clients call a D-Bus service, and all hear its signals", async () => {
  await using bus = await privateBus();
  await using bridge = start(bus);
  await using caller = await join(bridge);
  await using listener = await join(bridge);
  assert.deepEqual(await caller.ask({ call: "Boost", args: [1.5] }), [21.5]);
  assert.equal(await caller.ask({ set: "Target", value: 18 }), null);
  assert.equal(await caller.ask({ get: "Target" }), 18);
  assert.equal(await caller.ask({ set: "Target", value: 99 }), "com.example.Thermostat.OutOfRange");
  assert.equal(await caller.ask({ call: "Boost", args: ["warm"] }), "invalid_argument");
  assert.equal(await caller.ask({ call: "Introspect" }), "bad_request");

  const { destination, path } = THERMOSTAT;
  const boost = [`--dest=${destination}`, path, `${THERMOSTAT.interface}.Boost`, "double:2"];
  await bus.run("dbus-send", `--bus=${bus.address}`, "--print-reply", ...boost);
  await until(() => listener.events().length === 5);
  const changed = (Target) => ({ changed: { Target }, invalidated: [] });
  const boosted = (degrees) => ({ signal: "Boosted", args: [degrees] });
  assert.deepEqual(listener.events(), [
    boosted(1.5),
    changed(21.5),
    changed(18),
    boosted(2),
    changed(20),
  ]);
  bridge.kill("SIGTERM");
  assert.equal((await bridge.exited).code, 0);
});

testWith(
  NEEDS,
  "the bridge takes a service that it is told of, and ends with the bus",
  async () => {
    await using bus = await privateBus();
    const name = "org.freedesktop.DBus";
    await using bridge = start(bus, name, "/org/freedesktop/DBus", name);
    await using client = await join(bridge);
    assert.deepEqual(await client.ask({ call: "NameHasOwner", args: [name] }), [true]);
    bus.daemon.kill();
    const { code, stderr } = await bridge.exited;
    assert.equal(code, 1);
    assert.match(stderr, /The bus has gone/);
  },
);
