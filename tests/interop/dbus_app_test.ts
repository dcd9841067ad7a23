import assert from "node:assert/strict";
import { connect } from "@netrole/dbus";
import { THING, thing } from "../support/dbus.ts";
import { NEEDS_DAEMON, privateBus } from "../support/dbus_daemon.ts";
import { testOn, until } from "../support/drivers.ts";
import { testWith } from "../support/needs.ts";
import { appArgs } from "../support/processes.ts";

const NAME = "com.example.App";
const CALL = ["call", NAME, THING.path, THING.interface];

function testApp(name, fn) {
  testOn(["portable"], name, async ({ context }) => {
    await using bus = await privateBus();
    const service = await connect(bus.address, { context });
    const exported = service.export(THING.path, thing());
    await service.requestName(NAME);
    const line = (
      args,
    ) => [Deno.execPath(), ...appArgs("dbus", ["--address", bus.address, ...args])];
    await fn({
      bus,
      exported,
      app: (...args) => bus.run(...line(args)),
      start: (...args) => bus.start(...line(args)),
    });
  }, NEEDS_DAEMON);
}

testApp("the dbus app lists names and outlines objects", async ({ app }) => {
  assert.ok((await app("list")).stdout.split("\n").includes(NAME));
  assert.match((await app("introspect", NAME)).stdout, /^node \/com$/m);
  assert.match(
    (await app("introspect", NAME, THING.path)).stdout,
    /method Add\(i a, i b\) -> \(i sum\)/,
  );
  assert.deepEqual(JSON.parse((await app("introspect", "--json", NAME, "/com")).stdout).children, [
    "example",
  ]);
});

testApp("the dbus app calls with JSON, and loses no digit", async ({ app }) => {
  assert.equal((await app(...CALL, "Add", "ii", "-7", "2")).stdout, "[-5]\n");
  assert.equal(
    (await app(...CALL, "Split", "s", '"a é"')).stdout,
    '[["a","é"],"18446744073709551615"]\n',
  );
  const { stdout } = await app(
    ...CALL,
    "Echo",
    "v",
    '{"signature":"a{ux}","value":{"1":9007199254740993}}',
  );
  assert.equal(stdout, '[{"signature":"a{ux}","value":{"1":"9007199254740993"}}]\n');
});

testApp("the dbus app fails with one line, and the right exit code", async ({ app, bus }) => {
  for (
    const [args, code, why] of [
      [[...CALL, "Refuse"], 1, /com.example.Busy: Not now/],
      [["--address", `unix:path=${bus.folder}/none`, "list"], 1, /Cannot connect/],
      [[...CALL, "Split", "s", "bare"], 2, /needs its quotes/],
      [[...CALL, "Add", "ii", "1", "2.5"], 2, /Argument 2/],
      [CALL, 2, /Too few/],
      [[], 2, /one of list/],
    ]
  ) {
    const result = await app(...args);
    assert.deepEqual([result.code, result.stdout, result.stderr.split("\n").length], [code, "", 2]);
    assert.match(result.stderr, why);
  }
});

testApp("the dbus app monitors until it is interrupted", async ({ start, exported }) => {
  await using monitor = start("monitor");
  await monitor.waitFor(/Monitoring/);
  exported.emit("Tick", ["\x9b", 1]);
  const [line] = await monitor.waitFor(/^.*"Tick".*\\u009b.*\n/m);
  assert.deepEqual(JSON.parse(line).args, ["\x9b", 1]);
  monitor.kill("SIGINT");
  assert.equal((await monitor.exited).code, 0);
});

testWith(NEEDS_DAEMON, "where no monitor is allowed, the dbus app shows signals", async () => {
  const settings = `<auth>EXTERNAL</auth><policy context="mandatory">
    <deny send_interface="org.freedesktop.DBus.Monitoring"/></policy>`;
  await using bus = await privateBus({ settings });
  await using monitor = bus.start(Deno.execPath(), ...appArgs("dbus", ["monitor"]));
  await monitor.waitFor(/only signals are shown.*Monitoring/s);
  await bus.run(Deno.execPath(), ...appArgs("dbus", ["list"]));
  await until(() => monitor.stdout.includes('"NameOwnerChanged"'));
});
