import assert from "node:assert/strict";
import { orderAddresses } from "./address_order.ts";

/** One interface, a route to everywhere, and addresses: `!` is deprecated, `^` home, `~` temporary. */
function machine(...addresses) {
  const sources = addresses.map((text) => {
    const address = text.replace(/[!^~]/, "");
    const [deprecated, home, temporary] = [..."!^~"].map((mark) => text.includes(mark));
    return { address, prefix: 64, interface: "eth0", deprecated, home, temporary };
  });
  return { pathTo: () => ({ interface: "eth0", source: null }), sources: () => sources };
}

// The cases of RFC 6724 §10.2, and two more.
const CASES = [
  ["matching scope", "2001:db8:1::2 fe80::1 169.254.13.78", "2001:db8:1::1 198.51.100.121"],
  ["matching scope, for IPv4", "fe80::1 198.51.100.117", "198.51.100.121 2001:db8:1::1"],
  ["higher precedence", "2001:db8:1::2 fe80::1 10.1.2.4", "2001:db8:1::1 10.1.2.3"],
  ["smaller scope", "2001:db8:1::2 fe80::2", "fe80::1 2001:db8:1::1"],
  ["a source that is not deprecated", "2001:db8:1::2 fe80::2!", "2001:db8:1::1 fe80::1"],
  [
    "the longest prefix",
    "2001:db8:1::2 2001:db8:3f44::2 fe80::2",
    "2001:db8:1::1 2001:db8:3ffe::1",
  ],
  ["matching label", "2002:c633:6401::2 fe80::2", "2002:c633:6401::1 2001:db8:1::1"],
  ["precedence over 6to4", "2002:c633:6401::2 2001:db8:1::2", "2001:db8:1::1 2002:c633:6401::1"],
  ["a home address", "2001:db8:3::1^ fe80::2", "2001:db8:1::1 fe80::1"],
  [
    "the prefix of a temporary source",
    "2001:db8:1::2 2001:db8:2::2~",
    "2001:db8:2::1 2001:db8:1::1",
  ],
  ["a family that has a source", "10.1.2.4", "10.1.2.3 2001:db8:1::1"],
];

for (const [rule, sources, wanted] of CASES) {
  Deno.test(`destinations are ordered by ${rule}`, () => {
    const order = wanted.split(" ");
    const routes = machine(...sources.split(" "));
    assert.deepEqual(orderAddresses(order.toReversed(), { routes }), order);
  });
}

Deno.test("without routes precedence decides, and equals keep the name server's order", () => {
  const found = ["fd00::1", "192.0.2.9", "192.0.2.1", "2001:db8::1"];
  assert.deepEqual(orderAddresses(found, {}), ["2001:db8::1", "192.0.2.9", "192.0.2.1", "fd00::1"]);
});

Deno.test("a native path comes before one through a transition tunnel", () => {
  const order = ["2001:db8:2::1", "2001:db8:1::1"];
  const pathTo = (to) => ({ interface: "eth0", source: null, encapsulated: to === order[1] });
  const routes = { ...machine("2001:db8:1::2"), pathTo };
  assert.deepEqual(orderAddresses(order.toReversed(), { routes }), order);
});

Deno.test("a local address is the source however it is spelled", () => {
  const order = ["2001:db8:2::1", "2001:db8:1::1"];
  const routes = machine("2001:db8:1::2", "2001:db8:2::2");
  const localAddress = "2001:DB8:2:0::2";
  assert.deepEqual(orderAddresses(order.toReversed(), { routes, localAddress }), order);
});
