import assert from "node:assert/strict";
import { createContext } from "@netrole/net";
import { connect, mirror } from "@netrole/netlink";
import { until } from "../support/drivers.ts";
import { addInterface, ip, ipJson, testInNamespace } from "../support/namespace.ts";
import { ROOT, run, script } from "../support/processes.ts";

const test = (name, fn) => testInNamespace(import.meta.url, name, fn);
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const TABLES = { main: 254, local: 255 };

function routesByIp() {
  return sorted(
    [4, 6].flatMap((family) =>
      ipJson(`-${family} route show table all`).map((route) => {
        const hops = (route.nexthops ?? [route]).map((hop) => [
          hop.gateway ?? hop.via?.host ?? null,
          hop.dev ?? null,
        ]);
        const destination = route.dst === "default"
          ? (family === 4 ? "0.0.0.0/0" : "::/0")
          : route.dst.includes("/")
          ? route.dst
          : `${route.dst}/${family === 4 ? 32 : 128}`;
        const { table = "main", type = "unicast", metric = 0, prefsrc = null } = route;
        return [destination, TABLES[table] ?? Number(table), type, metric, prefsrc, sorted(hops)];
      })
    ),
  );
}

function routeRows(routes) {
  return sorted(routes.map((route) => {
    const hops = (route.nextHops.length ? route.nextHops : [route])
      .map((hop) => [hop.gateway, hop.interface]);
    return [route.destination, route.table, route.type, route.metric, route.source, sorted(hops)];
  }));
}

/** Waits until the mirror's routes are the ones that `ip` lists. */
async function agrees(network) {
  const same = () => String(routeRows(network.routes())) === String(routesByIp());
  await until(same, 5000).catch(() => assert.deepEqual(routeRows(network.routes()), routesByIp()));
}

function manyRoutes(count) {
  return Array.from({ length: count }, (_, i) => `route add 10.9.${i >> 8}.${i & 255} dev e0`);
}

test("the four dumps agree with ip -j", async () => {
  addInterface("e0", "192.0.2.1/24", "192.0.2.2/24", "2001:db8::1/64");
  ip(
    "link add br0 mtu 1400 type bridge",
    "link set e0 mtu 9000",
    "address add 10.0.0.1 peer 10.0.0.2 dev e0",
    "route add default via 192.0.2.254 metric 7 src 192.0.2.2",
    "route add default via 2001:db8::ff",
    "route add 10.1.0.0/16 nexthop via 192.0.2.8 weight 3 nexthop via 192.0.2.9",
    "route add 10.2.0.0/16 via inet6 2001:db8::9 dev e0 table 70000",
    "route add blackhole 10.3.0.0/16",
    "neighbour add 192.0.2.8 lladdr 02:00:00:00:00:08 dev e0",
    "neighbour add 2001:db8::9 lladdr 02:00:00:00:00:09 dev e0 router nud stale",
  );
  await until(() => ipJson("link show e0")[0].operstate === "UP");
  await until(() => ipJson("link show e0p")[0].operstate === "UP");
  await using netlink = await connect();
  const [links, addresses, routes, neighbours] = await Promise.all(
    [netlink.links(), netlink.addresses(), netlink.routes({ table: "all" }), netlink.neighbours()],
  );
  assert.deepEqual(
    links.map((l) => [l.name, l.index, l.mtu, l.up, l.mac, l.state.toUpperCase(), l.kind]),
    ipJson("-d link").map((l) => [
      ...[l.ifname, l.ifindex, l.mtu, l.flags.includes("UP"), l.address, l.operstate],
      l.linkinfo?.info_kind ?? null,
    ]),
  );
  assert.deepEqual(
    sorted(addresses.map((a) => [a.interface, a.address, a.prefix, a.scope, a.peer])),
    sorted(
      ipJson("address").flatMap(({ ifname, addr_info }) =>
        addr_info.map((a) => [ifname, a.local, a.prefixlen, a.scope, a.address ?? null])
      ),
    ),
  );
  assert.deepEqual(routeRows(routes), routesByIp());
  assert.deepEqual(
    sorted(neighbours.map((n) => [n.address, n.interface, n.mac, n.state.toUpperCase(), n.router])),
    sorted(ipJson("neighbour").map((n) => [n.dst, n.dev, n.lladdr, n.state[0], "router" in n])),
  );
  assert.equal((await netlink.routes({ family: 4 })).length, ipJson("-4 route").length);
  assert.deepEqual(routes.find((r) => r.nextHops.length).nextHops.map((h) => h.weight), [3, 1]);
});

test("ip sees the addresses, routes and link states that are set", async () => {
  addInterface("e0");
  await using netlink = await connect();
  const addresses = () => ipJson("address show e0")[0].addr_info.map((a) => [a.local, a.prefixlen]);
  await netlink.addAddress({ address: "192.0.2.1/24", interface: "e0" });
  await netlink.addAddress({ address: "2001:db8::1", prefix: 64, interface: "e0" });
  assert.deepEqual(addresses(), [["192.0.2.1", 24], ["2001:db8::1", 64]]);

  const before = routesByIp();
  const routes = [
    { destination: "default", gateway: "192.0.2.254", metric: 5, source: "192.0.2.1" },
    { destination: "default", gateway: "2001:db8::ff" },
    { destination: "10.0.0.0/8", interface: "e0", table: 1000 },
    { destination: "10.1.0.0/16", gateway: "fe80::1", interface: "e0" },
    { destination: "2001:db8:1::/48", interface: "e0" },
    { destination: "10.2.0.1", type: "blackhole" },
  ];
  for (const route of routes) await netlink.addRoute(route);
  const added = () => routesByIp().filter((row) => !before.includes(row) && !/local/.test(row));
  assert.deepEqual(
    added(),
    sorted([
      ["0.0.0.0/0", 254, "unicast", 5, "192.0.2.1", sorted([["192.0.2.254", "e0"]])],
      ["::/0", 254, "unicast", 1024, null, sorted([["2001:db8::ff", "e0"]])],
      ["10.0.0.0/8", 1000, "unicast", 0, null, sorted([[null, "e0"]])],
      ["10.1.0.0/16", 254, "unicast", 0, null, sorted([["fe80::1", "e0"]])],
      ["2001:db8:1::/48", 254, "unicast", 1024, null, sorted([[null, "e0"]])],
      ["10.2.0.1/32", 254, "blackhole", 0, null, sorted([[null, null]])],
    ]),
  );
  for (const route of routes) await netlink.removeRoute(route);
  assert.deepEqual(added(), []);

  await netlink.removeAddress({ address: "192.0.2.1/24", interface: "e0" });
  await netlink.removeAddress({ address: "2001:db8::1/64", interface: "e0" });
  assert.deepEqual(addresses(), []);
  for (const up of [false, true]) {
    await netlink.setLink("e0", { up });
    assert.equal(ipJson("link show e0")[0].flags.includes("UP"), up);
  }
});

test("what a dump gives can be handed back to remove it", async () => {
  addInterface("e0", "192.0.2.1/24");
  ip("route add 10.0.0.0/8 via 192.0.2.9 metric 3 proto static");
  await using netlink = await connect();
  for (const route of await netlink.routes({ family: 4 })) await netlink.removeRoute(route);
  assert.deepEqual(ipJson("-4 route"), []);
  await netlink.removeAddress((await netlink.addresses()).find((a) => a.interface === "e0"));
  assert.deepEqual(ipJson("address show e0")[0].addr_info, []);
});

test("a refusal carries the kernel's own explanation, and the socket goes on", async () => {
  addInterface("e0", "192.0.2.1/24");
  await using netlink = await connect();
  await assert.rejects(netlink.addRoute({ destination: "10.0.0.0/8", gateway: "198.51.100.1" }), {
    name: "NetlinkError",
    code: "unreachable",
    errno: 101,
    detail: "Nexthop has invalid gateway",
    message: "Cannot add the route to 10.0.0.0/8. Nexthop has invalid gateway (ENETUNREACH).",
  });
  await assert.rejects(netlink.addAddress({ address: "192.0.2.1/24", interface: "e0" }), {
    code: "exists",
  });
  await assert.rejects(netlink.removeRoute({ destination: "10.0.0.0/8" }), { code: "not_found" });
  await assert.rejects(netlink.setLink("nothing", { up: true }), { code: "not_found", errno: 19 });
  assert.equal((await netlink.links()).length, 3);
});

test("without CAP_NET_ADMIN reading works, and a change says what it needs", async () => {
  const source = `import { connect } from "@netrole/netlink";
    await using netlink = await connect();
    console.log((await netlink.links())[0].name);
    await netlink.setLink("lo", { up: false }).catch((error) => console.log(error.message));`;
  // A user namespace inside this one has no rights over its network.
  const deno = [Deno.execPath(), "eval", "--config", `${ROOT}deno.json`, source];
  const { stdout, stderr } = await run("unshare", ["--user", ...deno]);
  assert.match(stdout, /^lo\nCannot set lo down. It needs CAP_NET_ADMIN/, stderr);
});

test("the mirror settles on the truth after changes that race its dumps", async () => {
  addInterface("e0", "192.0.2.1/24");
  await using network = await mirror({ receiveBuffer: 65_536 });
  const rounds = Array.from({ length: 12 }, (_, round) => [
    "link set e0 down",
    "link set e0 up",
    ...manyRoutes(400 + round),
    `route delete 10.9.0.${round}`,
  ]);
  const { code } = await run("ip", ["-batch", "-"], { input: `${rounds.flat().join("\n")}\n` });
  assert.equal(code, 0);
  await agrees(network);
});

test("five thousand changes made at once all take effect", async () => {
  addInterface("e0", "192.0.2.1/24");
  await using netlink = await connect();
  await Promise.all(Array.from({ length: 5000 }, (_, i) => {
    return netlink.addRoute({ destination: `10.9.${i >> 8}.${i & 255}`, interface: "e0" });
  }));
  assert.equal(ipJson("-4 route").length, 5001);
  assert.deepEqual(routeRows(await netlink.routes({ table: "all" })), routesByIp());
});

test("each kind of change comes as an event", async () => {
  await using network = await mirror();
  const events = network[Symbol.asyncIterator]();
  const expect = async (type, action, fields) => {
    while (true) {
      const { value } = await events.next();
      const matches = ([name, wanted]) => value[type][name] === wanted;
      if (value.type === type && value.action === action && Object.entries(fields).every(matches)) {
        return;
      }
    }
  };
  addInterface("e0");
  await expect("link", "added", { name: "e0" });
  ip("address add 192.0.2.1/24 dev e0");
  await expect("address", "added", { address: "192.0.2.1", interface: "e0" });
  ip("route add 10.0.0.0/8 via 192.0.2.9");
  await expect("route", "added", { destination: "10.0.0.0/8", gateway: "192.0.2.9" });
  ip("neighbour add 192.0.2.9 lladdr 02:00:00:00:00:09 dev e0");
  await expect("neighbour", "added", { mac: "02:00:00:00:00:09" });
  ip("link set e0 down");
  await expect("link", "changed", { name: "e0", up: false });
  await expect("route", "removed", { destination: "10.0.0.0/8" });
  ip("link delete e0");
  await expect("link", "removed", { name: "e0" });
});

test("the mirror follows changes that the kernel tells of in part or not at all", async () => {
  addInterface("e0", "192.0.2.1/24", "2001:db8::1/64");
  addInterface("e1", "198.51.100.1/24");
  await using network = await mirror();
  for (
    const step of [
      ["route add 10.0.0.0/8 via 192.0.2.8", "route replace 10.0.0.0/8 via 192.0.2.9"],
      ["route append 10.0.0.0/8 via 198.51.100.9"],
      ["route replace 10.0.0.0/8 via 192.0.2.7"],
      ["route add 2001:db8:1::/48 via 2001:db8::8", "route append 2001:db8:1::/48 via 2001:db8::9"],
      ["route delete 2001:db8:1::/48 via 2001:db8::8"],
      ["nexthop add id 1 via 192.0.2.5 dev e0", "route add 10.4.0.0/16 nhid 1"],
      ["nexthop replace id 1 via 192.0.2.6 dev e0"],
      ["nexthop delete id 1"],
      ["address delete 198.51.100.1/24 dev e1"],
      ["link add br0 type bridge", "link set e1 master br0", "link set e1 nomaster"],
      ["link set e0 down"],
      ["link set e0 name e2", "link set e2 up"],
    ]
  ) {
    ip(step);
    await agrees(network);
  }
  assert.deepEqual(network.links().map((l) => l.name), ipJson("link").map((l) => l.ifname));
  assert.equal(network.addresses().find((a) => a.address === "192.0.2.1").interface, "e2");
});

test("after an overrun the mirror is whole again, and no change goes untold", async () => {
  addInterface("e0", "192.0.2.1/24");
  ip("route add 10.8.0.0/16 dev e0");
  const told = new Set();
  const change = ({ type, action, route }) =>
    type === "route" && told.add(`${action} ${route.destination}`);
  await using network = await mirror({ receiveBuffer: 4096, change });
  ip(manyRoutes(3000), "route delete 10.9.0.0", "route delete 10.8.0.0/16");
  await agrees(network);
  assert(network.overruns > 0);
  await until(() => told.has("removed 10.8.0.0/16") && told.has("added 10.9.11.183/32"));
  assert.equal([...told].filter((text) => text.startsWith("added 10.9.")).length >= 2999, true);
});

test("a path is the one that ip route get finds", async () => {
  addInterface("e0", "192.0.2.1/24", "2001:db8::1/64");
  addInterface("e1", "198.51.100.1/24");
  ip(
    "route add 10.0.0.0/8 via 192.0.2.9 metric 9",
    "route add 10.0.0.0/8 via 198.51.100.9 metric 8",
    "route add 10.1.0.0/17 via 192.0.2.9",
    "route add unreachable 10.2.0.0/16",
  );
  await using network = await mirror();
  for (const address of ["10.0.0.1", "10.1.127.1", "10.1.128.1", "2001:db8::7", "127.0.0.9"]) {
    assert.equal(network.pathTo(address).interface, ipJson(`route get ${address}`)[0].dev);
  }
  assert.equal(network.pathTo("10.0.0.1", "e0").interface, "e0");
  for (const address of ["10.2.0.1", "203.0.113.1", "2001:db9::1"]) {
    assert.equal(network.pathTo(address), undefined);
  }
});

test("closing the context ends a loop over events, and unref lets a process exit", async () => {
  const context = createContext();
  const network = await mirror({ context });
  const loop = Array.fromAsync(network);
  await context.close();
  assert.deepEqual(await loop, []);

  await using child = script(
    `import { connect, mirror } from "@netrole/netlink";
     (await mirror()).unref();
     const netlink = await connect();
     netlink.unref();
     console.log((await netlink.links())[0].name);`,
    ["--allow-ffi"],
  );
  assert.deepEqual(await child.exited, { code: 0, stdout: "lo\n", stderr: "" });
});
