import assert from "node:assert/strict";
import { Loop } from "@netrole/core/internal";
import {
  descriptorCalls,
  duplicateDescriptor,
  NONBLOCK,
  openPty,
  statusFlags,
} from "@netrole/sys/internal";
import { testOn } from "../../../tests/support/drivers.ts";
import { polledChannel } from "./polled_channel.ts";

testOn(
  ["linux"],
  "a terminal blocks again only once both of its channels have closed",
  async ({ context }) => {
    const { poller } = Loop.of(context).io;
    const { master, slave } = openPty();
    const [input, output] = [0, 1].map(() => polledChannel(poller, duplicateDescriptor(slave)));
    input.close(true);
    assert.equal(await output.write(Uint8Array.of(65)), 1);
    assert.equal(statusFlags(slave) & NONBLOCK, NONBLOCK);
    output.close(true);
    assert.equal(statusFlags(slave) & NONBLOCK, 0);
    for (const fd of [master, slave]) descriptorCalls().close(fd);
  },
);
