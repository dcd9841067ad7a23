import assert from "node:assert/strict";
import { ALL_DRIVERS, REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { connect, serve } from "./mod.ts";

const MIB = 1024 * 1024;
/** A loop that goes round this often has not let anything else run. */
const SPIN = 200_000;

async function pair(context, serverOptions, clientOptions) {
  let accepted;
  const open = (socket) => (accepted = socket, serverOptions?.open?.(socket));
  const server = await serve({ context, port: 0, ...serverOptions, open });
  const client = await connect(`ws://127.0.0.1:${server.port}`, { context, ...clientOptions });
  return { server, client, accepted };
}

testOn(ALL_DRIVERS, "a loop that awaits ready lets its socket finish closing", async (t) => {
  for (
    const [end, how] of [["accepted", "close"], ["accepted", "terminate"], ["client", "close"]]
  ) {
    const socket = (await pair(t.context))[end];
    socket[how]();
    let rounds = 0;
    for (; socket.state !== "closed" && rounds < SPIN; rounds++) await socket.ready;
    assert.equal(socket.state, "closed");
  }
});

testOn(REAL_DRIVERS, "a sender that is never congested lets timers run", async ({ context }) => {
  const { accepted } = await pair(context, { highWatermark: 32 * MIB }, { message() {} });
  let fired = false;
  setTimeout(() => fired = true, 1);
  for (let rounds = 0; !fired && rounds < SPIN; rounds++) {
    accepted.send("x");
    await accepted.ready;
  }
  assert.ok(fired);
});

testOn(ALL_DRIVERS, "a message larger than maxBuffered survives what follows it", async (t) => {
  const limits = { maxBuffered: MIB, maxMessageSize: 32 * MIB };
  const sizes = [];
  const message = (_socket, data) => void sizes.push(data.length);
  for (const end of ["accepted", "client"]) {
    const socket = (await pair(t.context, { ...limits, message }, { ...limits, message }))[end];
    socket.send(new Uint8Array(24 * MIB));
    socket.ping();
    socket.send("end");
    socket.close();
    assert.equal((await socket.closed).code, 1000);
    assert.deepEqual(sizes.splice(0), [24 * MIB, 3]);
  }
});
