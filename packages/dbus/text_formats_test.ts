import assert from "node:assert/strict";
import fc from "fast-check";
import { NetroleError } from "@netrole/core";
import { formatServerAddress, locateBus, parseAddress } from "./address.ts";
import { parseIntrospection } from "./introspection.ts";
import { compileMatchRule, formatMatchRule } from "./match_rule.ts";
import { parseSignature } from "./signature.ts";

Deno.test("an address list gives its usable entries in order", () => {
  const list =
    "autolaunch:;unix:path=/a%20b%2c%c3%a9,guid=AB;unix:abstract=x;tcp:port=5,family=ipv4;\r\n";
  assert.deepEqual(parseAddress(list), [
    { endpoint: { path: "/a b,é" }, guid: "ab" },
    { endpoint: { path: "@x" }, guid: undefined },
    { endpoint: { host: "localhost", port: 5 }, guid: undefined },
  ]);
});

Deno.test("a bad address says what is wrong with it", () => {
  for (
    const [address, why] of [
      ["", /empty/],
      ["/run/bus", /like "unix:path=/],
      ["unix:", /"path" or "abstract"/],
      ["unix:tmpdir=/tmp", /not tmpdir/],
      ["unix:path=%zz", /escape/],
      ["unix:path=a,path=b", /twice/],
      ["tcp:port=70000", /"port"/],
      ["unixexec:path=/bin/sh", /"unixexec" is not supported/],
    ]
  ) assert.throws(() => parseAddress(address), why);
});

Deno.test("any socket path survives being written as an address", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (name) => {
      const path = `/${name}`;
      const address = formatServerAddress({ transport: "unix", path }, "ab");
      assert.deepEqual(parseAddress(address), [{ endpoint: { path }, guid: "ab" }]);
    }),
    { seed: 6 },
  );
});

Deno.test("the buses are found through the environment, or in their usual places", () => {
  const locate = (bus, env) => locateBus(bus, (name) => env[name]);
  assert.equal(locate("session", { DBUS_SESSION_BUS_ADDRESS: "a:", XDG_RUNTIME_DIR: "/x" }), "a:");
  assert.equal(locate("session", { XDG_RUNTIME_DIR: "/x,y" }), "unix:path=/x%2Cy/bus");
  assert.throws(() => locate("session", {}), /no session bus/);
  assert.equal(locate("system", { DBUS_SYSTEM_BUS_ADDRESS: "b:" }), "b:");
  assert.equal(locate("system", {}), "unix:path=/var/run/dbus/system_bus_socket");
});

Deno.test("text in a match rule stays text", () => {
  assert.equal(
    formatMatchRule({ member: "M", args: { 2: "',sender='x" } }),
    "member='M',arg2=''\\'',sender='\\''x'",
  );
  assert.throws(() => formatMatchRule({ args: { 64: "" } }), /0 to 63/);
  assert.throws(() => formatMatchRule({ path: "/", pathNamespace: "/" }), /not both/);
});

Deno.test("rules match by namespace, path and argument as the specification says", () => {
  for (
    const [rule, message, expected] of [
      [{ pathNamespace: "/a" }, { path: "/a/b" }, true],
      [{ pathNamespace: "/a" }, { path: "/ab" }, false],
      [{ pathNamespace: "/" }, { path: "/ab" }, true],
      [{ args: ["/a"] }, { signature: "o", args: ["/a"] }, false],
      [{ args: { 1: "" } }, { signature: "us", args: [1, ""] }, true],
      [{ args: { 1: "" } }, { signature: "s", args: [""] }, false],
      [{ argPaths: ["/aa/bb/"] }, { signature: "s", args: ["/aa/"] }, true],
      [{ argPaths: ["/aa/bb/"] }, { signature: "o", args: ["/aa/bb/cc"] }, true],
      [{ argPaths: ["/aa/bb/"] }, { signature: "s", args: ["/aa/bb"] }, false],
      [{ arg0Namespace: "a.b" }, { signature: "s", args: ["a.b.c"] }, true],
      [{ arg0Namespace: "a.b" }, { signature: "s", args: ["a.bc"] }, false],
    ]
  ) assert.equal(compileMatchRule(rule)(message), expected, JSON.stringify([rule, message]));
});

const XML = `<?xml version="1.0"?>
<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN" "introspect.dtd">
<!-- <interface name="commented.Out"/> -->
<node name="/a" xmlns:doc="urn:doc">
  <interface name='a.b'>
    <doc:doc><method name="Quoted"/>&nbsp;</doc:doc>
    <method name="M"><arg type="s"/><arg name="r" type="a{sv}" direction="out"/>
      <annotation name="n" value="&lt;&#65;"/></method>
    <property name="P" type="u" access="read"/>
  </interface>
  <node name="child"><interface name="not.Mine"/></node>
</node>`;

Deno.test("introspection is read as services really write it", () => {
  const method = {
    name: "M",
    annotations: { n: "<A" },
    in: [{ name: undefined, type: "s" }],
    out: [{ name: "r", type: "a{sv}" }],
  };
  const properties = [{ name: "P", annotations: {}, type: "u", access: "read" }];
  const interfaces = [{ name: "a.b", annotations: {}, methods: [method], properties, signals: [] }];
  for (const xml of [XML, `\ufeff${XML.replaceAll("\n", "\r\n")}`, `\n${XML}\n`]) {
    assert.deepEqual(parseIntrospection(xml), { interfaces, children: ["child"] });
  }
});

Deno.test("introspection with a million CRs is read", () => {
  const xml = `<node>${"\r\r\n".repeat(500_000)}<node name="a"/></node>`;
  assert.deepEqual(parseIntrospection(xml).children, ["a"]);
});

Deno.test("bad introspection is a protocol error, and entities are not expanded", () => {
  for (const xml of ["", "<html/>", XML.replace('"u"', '"uu"'), "<node>".repeat(100_000)]) {
    assert.throws(() => parseIntrospection(xml), { code: "protocol_error" });
  }
  const xml = '<!DOCTYPE node [<!ENTITY e "grown">]><node><node name="&e;"/></node>';
  assert.deepEqual(parseIntrospection(xml).children, ["&e;"]);
});

Deno.test("damaged text gives a result or a typed error, in every parser", () => {
  const samples = [[parseIntrospection, XML], [parseAddress, "unix:path=/a%20,guid=1;tcp:port=1"], [
    parseSignature,
    "a{s(iav)}o",
  ]];
  fc.assert(
    fc.property(
      fc.constantFrom(...samples),
      fc.nat(),
      fc.string({ maxLength: 3 }),
      ([parse, text], place, junk) => {
        const at = place % text.length;
        try {
          assert.ok(parse(text.slice(0, at) + junk + text.slice(at + 1)));
        } catch (error) {
          assert.ok(error instanceof NetroleError, error);
        }
      },
    ),
    { seed: 7, numRuns: 2000 },
  );
});
