import assert from "node:assert/strict";
import { Loop } from "@netrole/core/internal";
import { bindSocket, closeDescriptor } from "@netrole/net/internal";
import { testOn } from "../../../tests/support/drivers.ts";
import { SharedSockets } from "./shared_sockets.ts";

testOn(
  ["linux"],
  "a worker gets one share of an inherited socket, which is closed once",
  async ({ context }) => {
    const sockets = new SharedSockets(Loop.of(context), true), worker = {};
    const fd = bindSocket({ transport: "tcp", hostname: "127.0.0.1", port: 0 }, { backlog: 1 });
    closeDescriptor((await sockets.share(worker, fd, {})).fd);
    await assert.rejects(sockets.share(worker, fd, {}), /already has a listener/);
    await sockets.release(worker);
    assert.deepEqual(sockets.addresses, []);
  },
);
