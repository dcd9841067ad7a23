import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { once } from "node:events";
import { listen } from "@netrole/net";
import { duplicateDescriptor } from "@netrole/sys/internal";
import { REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { scratch } from "../../tests/support/processes.ts";
import { bindSocket } from "./internal.ts";

function answering(text) {
  const role = {
    name: text,
    data: (wsi, bytes) => (wsi.write(new TextEncoder().encode(text)), bytes.length),
  };
  return [{ name: text, bind: () => ({ accept: (wsi) => wsi.become(role, undefined) }) }];
}

async function ask(socket) {
  socket.write("?");
  return String(await once(socket, "data"));
}

for (const transport of ["tcp", "unix"]) {
  const name = `an inherited ${transport} socket keeps its queue from one listener to the next`;
  testOn(REAL_DRIVERS, name, async ({ context }) => {
    using folder = scratch();
    const path = `${folder.path}/socket`;
    const address = transport === "tcp" ? { hostname: "127.0.0.1", port: 0 } : { path };
    const held = bindSocket({ transport, ...address }, { backlog: 8 });
    const first = await listen({ context, fd: duplicateDescriptor(held), roles: answering("old") });
    assert.equal(first.address.transport, transport);
    const where = transport === "tcp" ? { host: "127.0.0.1", port: first.port } : { path };
    const early = connect(where);
    await until(() => first.connections === 1);
    const retired = first.retire();
    assert.equal(await ask(early), "old");
    const queued = connect(where);
    await once(queued, "connect");
    early.destroy();
    await retired;

    const second = await listen({ context, fd: held, roles: answering("new") });
    assert.equal(await ask(queued), "new");
    queued.destroy();
    await second.close();
    assert.equal(existsSync(path), transport === "unix");
  }, [needs.linux()]);
}

testOn(REAL_DRIVERS, "a descriptor that is not a socket is refused", async ({ context }) => {
  const listening = listen({ context, fd: 1_000_000, roles: answering("") });
  await assert.rejects(listening, /Cannot listen on descriptor 1000000/);
}, [needs.linux()]);

testOn(["memory"], "fd is refused beside an address, and with no system", async ({ context }) => {
  const options = { context, fd: 3, roles: answering("") };
  await assert.rejects(listen({ ...options, port: 0 }), /"port" does not apply beside "fd"/);
  await assert.rejects(listen(options), { code: "unsupported" });
});
