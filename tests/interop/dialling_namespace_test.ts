import assert from "node:assert/strict";
import { connect as connectHttp, serve } from "@netrole/h1";
import { createContext, listen } from "@netrole/net";
import { mirror } from "@netrole/netlink";
import { rawProxy } from "@netrole/raw";
import { connect as connectWs, serve as serveWs } from "@netrole/ws";
import { Authority } from "../support/certificates.ts";
import { REAL_DRIVERS, until } from "../support/drivers.ts";
import { addInterface, ip, testInNamespace } from "../support/namespace.ts";
import { needs } from "../support/needs.ts";
import { Peer } from "../support/peer.ts";
import { Child, listening, run, scratch, script } from "../support/processes.ts";

const test = (name, fn, missing) => testInNamespace(import.meta.url, name, fn, missing);

/** Another machine, 192.0.2.2 on the far end of e0, which also has 198.51.100.1 and listens on 7. */
async function neighbour() {
  const source = 'import { createServer } from "node:net";' +
    'createServer((socket) => socket.on("error", () => {})).listen(7, "0.0.0.0");';
  const setup = "echo made; read go; ip address add 192.0.2.2/24 dev e0p; ip link set e0p up;" +
    'ip link set lo up; ip address add 198.51.100.1 dev lo; exec "$0" eval "$1"';
  const child = new Child("unshare", ["--net", "sh", "-c", setup, Deno.execPath(), source]);
  await child.waitFor(/made/);
  addInterface("e0", "192.0.2.1/24");
  ip(`link set e0p netns ${child.pid}`, "route add 198.51.100.0/24 via 192.0.2.2");
  await child.write("\n");
  await until(() => Peer.dial({ host: "192.0.2.2", port: 7 }).then(hangUp, () => false));
  return child;
}

function hangUp(peer) {
  peer.wsi.abort();
  return peer;
}

test("a connection is cut when its route or address goes, and not before", async () => {
  await using _other = await neighbour();
  await using routes = await mirror();
  const beyond = await Peer.dial({ host: "198.51.100.1", port: 7, routes });
  const beside = await Peer.dial({ host: "192.0.2.2", port: 7, routes });

  ip("route add 198.51.0.0/16 via 192.0.2.2", "route delete 198.51.100.0/24");
  await until(() => routes.routes().every((route) => route.destination !== "198.51.100.0/24"));
  assert.equal(beyond.wsi.state, "established");
  ip("route delete 198.51.0.0/16");
  assert.equal((await until(() => beyond.reason)).code, "route_lost");
  assert.equal(beside.wsi.state, "established");

  ip("address add 192.0.2.9/16 dev e0", "address delete 192.0.2.1/24 dev e0");
  assert.match((await until(() => beside.reason)).message, /no longer has the address 192.0.2.1/);
});

test("a link that goes down cuts its connections, on either driver", async () => {
  await using _other = await neighbour();
  await using routes = await mirror();
  await using context = createContext({ driver: "portable" });
  const options = { host: "192.0.2.2", port: 7, routes };
  const peers = [await Peer.dial(options), await Peer.dial({ ...options, context })];
  ip("link set e0 down");
  for (const peer of peers) assert.equal((await until(() => peer.reason)).code, "route_lost");
});

test("a listener with routes cuts what it accepted when the address goes", async () => {
  addInterface("e0", "192.0.2.1/24");
  await using routes = await mirror();
  const { listener, port, accept } = await Peer.listen({ interface: "e0", routes });
  const near = await Peer.dial({ host: "192.0.2.1", port });
  const far = await accept();
  ip("address delete 192.0.2.1/24 dev e0");
  assert.equal((await until(() => far.reason)).code, "route_lost");
  hangUp(near);
  await listener.close();
});

test("an address with no route is tried last, and a black hole costs one delay", async () => {
  await using _other = await neighbour();
  await using routes = await mirror();
  const lookup = (_name, { family }) =>
    Promise.resolve([family === 4 ? "192.0.2.2" : "2001:db8::2"]);
  const options = { host: "a.test", port: 8, resolver: { lookup } };
  await assert.rejects(Peer.dial(options), /a.test:8. \[2001:db8::2\]:8: .* 192.0.2.2:8/);
  await assert.rejects(Peer.dial({ ...options, routes }), /a.test:8. 192.0.2.2:8: .* \[2001:db8/);

  addInterface("e1", "2001:db8::1/64");
  ip("neighbour add 2001:db8::2 lladdr 02:00:00:00:00:02 dev e1");
  const { wsi } = await Peer.dial({ ...options, port: 7, connectTimeout: 5000 });
  assert.equal(wsi.remoteAddress.hostname, "192.0.2.2");
  wsi.abort();
});

test("ss shows the interface, type of service and priority", async () => {
  await using _other = await neighbour();
  addInterface("e1", "2001:db8::1/64");
  const marks = { typeOfService: 0xb8, packetPriority: 5 };
  const options = { host: "192.0.2.2", port: 7, ...marks };
  const four = await Peer.dial({ ...options, interface: "e0" });
  const { listener, port } = await Peer.listen({ host: "2001:db8::1" });
  const six = await Peer.dial({ host: "2001:db8::1", port, ...marks });
  const { stdout } = await run("ss", ["--tcp", "--numeric", "--tos", "--oneline"]);
  assert.match(stdout, /192.0.2.1%e0:\d+ +192.0.2.2:7 +tos:0xb8 class_id:0x5/);
  assert.match(stdout, /tclass:0xb8 class_id:0x5/);
  await assert.rejects(Peer.dial({ ...options, interface: "nothing" }), /"interface" nothing/);
  [four, six].forEach(hangUp);
  await listener.close();
}, [needs.program("ss")]);

for (const driver of REAL_DRIVERS) {
  test(`a listener starts when its interface appears, and follows it [${driver}]`, async () => {
    await using context = createContext({ driver });
    // The portable one does without a mirror, and looks every second.
    await using routes = driver === "linux" ? await mirror() : undefined;
    const { listener } = await Peer.listen({ context, interface: "e0", port: 80, routes });
    const answers = (host) => Peer.dial({ host, port: 80 }).then(hangUp, () => false);

    addInterface("e0", "192.0.2.1/24", "2001:db8::1/64", "fe80::1/64");
    for (const host of ["192.0.2.1", "2001:db8::1"]) await until(() => answers(host));
    if (driver === "linux") await until(() => answers("fe80::1%e0"));
    assert.equal(await answers("127.0.0.1"), false);
    await assert.rejects(Peer.listen({ context, interface: "e0", port: 80 }), {
      code: "address_in_use",
    });

    ip("link delete e0");
    await until(() => listener.address.hostname === "0.0.0.0");
    addInterface("e0", "192.0.2.3/24");
    await until(() => answers("192.0.2.3"));
    await listener.close();
    assert.equal(await answers("192.0.2.3"), false);
  });
}

test(
  "HTTP and WebSocket clients take their proxy from the environment, if they may read it",
  async () => {
    addInterface("e0", "192.0.2.1/24");
    using folder = scratch();
    Deno.writeTextFileSync(`${folder.path}/conf`, "Port 3128\nListen 127.0.0.1\nBind 127.0.0.2\n");
    await using _http = new Child("tinyproxy", ["-d", "-c", `${folder.path}/conf`]);
    await using _socks = new Child("microsocks", ["-i", "127.0.0.1", "-b", "127.0.0.3"]);
    await Promise.all([listening(3128), listening(1080)]);
    const fetch = (_request, info) => new Response(info.remoteAddr.hostname);
    await using _server = await serve({ host: "0.0.0.0", port: 80, fetch });
    const seenFrom = async (host, options) => {
      await using connection = await connectHttp(`http://${host}`, options);
      return await (await connection.fetch("/")).text();
    };

    Deno.env.delete("no_proxy");
    Deno.env.delete("NO_PROXY");
    Deno.env.set("http_proxy", "");
    Deno.env.set("socks_proxy", "127.0.0.1:1080");
    assert.equal(await seenFrom("192.0.2.1"), "127.0.0.3");
    Deno.env.set("http_proxy", "127.0.0.1:3128");
    assert.equal(await seenFrom("192.0.2.1"), "127.0.0.2");
    assert.equal(await seenFrom("127.0.0.1"), "127.0.0.1");
    assert.equal(await seenFrom("192.0.2.1", { proxy: false }), "192.0.2.1");
    await using sandboxed = script(
      `import { connect } from "@netrole/h1";
     await using connection = await connect("http://192.0.2.1");
     console.log(await (await connection.fetch("/")).text());`,
      ["--allow-net"],
    );
    assert.equal((await sandboxed.exited).stdout, "192.0.2.1\n");

    const authority = new Authority();
    await using _chat = await serveWs({
      host: "0.0.0.0",
      port: 443,
      tls: authority.issue({ names: ["192.0.2.1"] }),
      open: (socket) => socket.send(socket.remoteAddress.hostname),
    });
    for (const [proxy, from] of [["", "127.0.0.3"], ["127.0.0.1:3128", "127.0.0.2"]]) {
      Deno.env.set("https_proxy", proxy);
      await using socket = await connectWs("wss://192.0.2.1", { tls: { ca: authority.cert } });
      assert.equal((await socket[Symbol.asyncIterator]().next()).value, from);
    }

    const roles = [rawProxy({ to: { host: "192.0.2.1", port: 80 } })];
    await using reverse = await listen({ port: 0, roles });
    assert.equal(await seenFrom(`127.0.0.1:${reverse.port}`), "192.0.2.1");

    Deno.env.set("no_proxy", "192.0.2.0/24");
    assert.equal(await seenFrom("192.0.2.1"), "192.0.2.1");
  },
  [needs.program("tinyproxy"), needs.program("microsocks")],
);
