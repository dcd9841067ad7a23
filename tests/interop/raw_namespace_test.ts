import assert from "node:assert/strict";
import { createContext } from "@netrole/net";
import { bindUdp } from "@netrole/raw";
import { REAL_DRIVERS, until } from "../support/drivers.ts";
import { addInterface, ip, testInNamespace } from "../support/namespace.ts";
import { needs } from "../support/needs.ts";
import { Child } from "../support/processes.ts";

const GROUP = "ff02::1:77";
const text = ({ data }) => new TextDecoder().decode(data);
const reverse = (socket, data, from) => socket.send(data.reverse(), from);
const soon = () => ({ signal: AbortSignal.timeout(10_000) });

/** A test on each driver, with two interfaces so that the one that is named is not the only one. */
function test(name, fn) {
  for (const driver of REAL_DRIVERS) {
    testInNamespace(import.meta.url, `${name} [${driver}]`, async () => {
      addInterface("d0", "fe80::d/64");
      addInterface("e0", "192.0.2.1/24", "fe80::1/64");
      ip("address add fe80::2/64 dev e0p nodad");
      await using context = createContext({ driver });
      await fn(context);
    }, [needs.ipv6(), needs.program("socat")]);
  }
}

test("an IPv6 group is heard on its interface, and a link-local sender answered", async (context) => {
  const multicast = { groups: [GROUP], interface: "e0" };
  const { port } = await bindUdp({ context, port: 0, multicast, message: reverse });
  await using sender = new Child("socat", ["-", `UDP6-DATAGRAM:[${GROUP}%e0p]:${port}`]);
  await sender.write("stressed");
  await sender.waitFor(/desserts/);
});

test("a datagram for an IPv6 group leaves by the interface that is named", async (context) => {
  const address = `UDP6-RECV:5000,ipv6-join-group=[${GROUP}]:e0p`;
  await using member = new Child("socat", ["-u", address, "-"]);
  const sender = await bindUdp({ context, host: "::", port: 0, multicast: { interface: "e0" } });
  await until(() => sender.send("hello", { hostname: GROUP, port: 5000 }) && member.stdout);
  assert.match(member.stdout, /^hello/);
});

test("an interface that does not exist is refused", async (context) => {
  const multicast = { groups: [GROUP], interface: "absent0" };
  await assert.rejects(bindUdp({ context, port: 0, multicast }), /no interface called "absent0"/);
});

test("a broadcast is sent only by a socket that asked for that", async (context) => {
  const listener = await bindUdp({ context, host: "0.0.0.0", port: 0 });
  const to = { hostname: "192.0.2.255", port: listener.port };
  const errors = [];
  const error = (_socket, error) => errors.push(error);
  (await bindUdp({ context, host: "0.0.0.0", port: 0, error })).send("refused", to);
  // Deno's `node:dgram` does not say why a send failed.
  const code = context.driver === "linux" ? /permission_denied/ : /permission_denied|io_error/;
  assert.match((await until(() => errors[0])).code, code);
  (await bindUdp({ context, host: "0.0.0.0", port: 0, broadcast: true })).send("everyone", to);
  assert.equal(text(await listener.read(soon())), "everyone");
});
