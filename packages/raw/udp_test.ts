import assert from "node:assert/strict";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { script } from "../../tests/support/processes.ts";
import { bindUdp, connectUdp } from "./mod.ts";

const echo = (socket, data, from) => socket.send(data, from);
const text = ({ data }) => new TextDecoder().decode(data);

for (const [host, missing] of [["127.0.0.1"], ["::1", needs.ipv6()]]) {
  testOn(ALL_DRIVERS, `datagrams keep their bounds on ${host}`, async ({ context }) => {
    const { port } = await bindUdp({ context, host, port: 0, message: echo });
    await using client = await connectUdp({ context, host, port });
    for (const size of [0, 1, 8000]) {
      const sent = new Uint8Array(size).fill(7);
      assert.equal(client.send(sent), true);
      assert.deepEqual(await client.read(), { data: sent, from: client.remoteAddress });
    }
  }, [missing]);
}

testOn(ALL_DRIVERS, "a connected socket hears its peer alone", async ({ context }) => {
  const [peer, stranger] = await Promise.all([0, 0].map((port) => bindUdp({ context, port })));
  const client = await connectUdp({ context, host: "localhost", port: peer.port });
  stranger.send("noise", client.address);
  await stranger.close();
  peer.send("signal", client.address);
  assert.equal(text(await client.read()), "signal");
  await client.close();
  assert.deepEqual(await Array.fromAsync(client), []);
});

testOn(ALL_DRIVERS, "every member of a group hears it, until it leaves", async ({ context }) => {
  const host = "239.255.77.7";
  const multicast = { interface: "127.0.0.1", groups: [host] };
  const first = await bindUdp({ context, host, port: 0, multicast });
  const second = await bindUdp({ context, host, port: first.port, multicast });
  const sender = await bindUdp({ context, port: 0, multicast: { interface: "127.0.0.1", ttl: 1 } });
  sender.send("all", first.address);
  assert.deepEqual([text(await first.read()), text(await second.read())], ["all", "all"]);
  first.leave(host);
  second.leave(host);
  const probe = await bindUdp({ context, port: 0 });
  sender.send("nobody", first.address);
  sender.send("probe", probe.address);
  await probe.read();
  first.join(host);
  sender.send("again", first.address);
  assert.equal(text(await first.read()), "again");
}, [needs.linux()]);

testOn(["memory", "linux"], "a port that nobody holds is reported", async ({ context }) => {
  const gone = await bindUdp({ context, port: 0 });
  const errors = [];
  const client = await connectUdp({ context, port: gone.port, error: (_, e) => errors.push(e) });
  await gone.close();
  client.send("anyone?");
  assert.equal((await until(() => errors[0])).code, "refused");
});

testOn(["memory"], "a slow handler makes for drops, not growth", async ({ context, network }) => {
  const slow = Promise.withResolvers();
  const seen = [];
  const message = (_socket, data) => (seen.push(data[0]), slow.promise);
  const server = await bindUdp({ context, port: 0, maxQueuedBytes: 3000, message });
  const client = await connectUdp({ context, port: server.port });
  for (let i = 0; i < 10; i++) client.send(new Uint8Array(1000).fill(i));
  await network.idle();
  slow.resolve();
  await network.idle();
  assert.deepEqual([seen, server.dropped], [[0, 1, 2, 3], 6]);
});

testOn(ALL_DRIVERS, "what UDP cannot do is refused with the reason", async ({ context }) => {
  const socket = await bindUdp({ context, port: 0 });
  await assert.rejects(bindUdp({ context, port: socket.port }), { code: "address_in_use" });
  assert.throws(() => socket.send("x"), /give { hostname, port }/);
  assert.throws(() => socket.send(new Uint8Array(65_508), socket.address), /65507/);
  assert.throws(() => socket.join("127.0.0.1"), /not an IPv4 multicast/);
  assert.throws(() => socket.join("239.255.77.7"), /hears no group/);
});

Deno.test("a permission that the portable driver lacks is an error that can be caught", async () => {
  await using child = script(
    `import { connectUdp } from "@netrole/raw";
    await connectUdp({ port: 9 }).catch((error) => console.log(error.code));`,
    ["--allow-net=127.0.0.1:9"],
  );
  assert.deepEqual(await child.exited, { code: 0, stdout: "permission_denied\n", stderr: "" });
});
