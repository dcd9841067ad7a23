// A real kernel is never silent and sends nothing malformed, so these cases script one, and start
// from the classes that `connect` and `mirror` make.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Client } from "../../../packages/netlink/client.ts";
import { encodeBody, HEADER_SIZE, Type, words } from "../../../packages/netlink/message.ts";
import { LiveMirror } from "../../../packages/netlink/mirror.ts";
import { Requests } from "../../../packages/netlink/requests.ts";
import { kernel, link, message, route } from "../../support/netlink.ts";
import { SERVED, size, watch } from "../trial.ts";

/** A change to the one neighbour of link 1. */
const neighbour = (type) => message(type, encodeBody(words(2, 1, 2), [1, words(1)]));

/** Sends `count` events, which are those of `cycle` in turn. */
async function tell({ events, network }, cycle, count) {
  const bytes = Buffer.concat(cycle), each = bytes.length / cycle.length;
  for (; count > 0; count -= 1024) {
    events.send(Buffer.alloc(Math.min(count, 1024) * each, bytes));
    await network.idle();
  }
}

export default {
  async "netlink: Wait for the kernel"(figure) {
    await using fake = await kernel();
    const outcome = watch(LiveMirror.open(fake.open, {}));
    await fake.network.advance(figure - 1);
    assert.equal(fake.asked.reason, undefined);
    await fake.network.advance(1);
    // The mirror waits for its other socket to close, as a real one does at once.
    assert.ok(fake.events.ended);
    fake.events.wsi.close();
    await fake.network.idle();
    assert.match(String(outcome()), /^timeout/);
  },
  async "netlink: Events that wait for a loop"(figure) {
    await using fake = await kernel();
    const opening = LiveMirror.open(fake.open, {});
    await fake.dumpAll([]);
    const mirror = await opening, [add, remove] = [Type.NEWNEIGH, Type.DELNEIGH].map(neighbour);
    // The early loop has one event more to read than the late one.
    const early = mirror[Symbol.asyncIterator]();
    await tell(fake, [add], 1);
    const late = mirror[Symbol.asyncIterator]();
    await tell(fake, [remove, add], figure);
    const closing = mirror.close();
    fake.events.wsi.close();
    await closing;
    for (let count = 0; count < figure; count++) assert.ok(!(await late.next()).done);
    assert.ok((await late.next()).done);
    await assert.rejects(async () => {
      while (!(await early.next()).done);
    }, { code: "overflow", message: /maxQueued/ });
  },
  "netlink: Events held during a dump": size(/^\d+ overruns/, async (n) => {
    await using fake = await kernel();
    const opening = LiveMirror.open(fake.open, {});
    await tell(fake, [neighbour(Type.DELNEIGH)], n - 1);
    await tell(fake, [message(Type.NEWROUTE, route(1))], 1);
    await fake.dumpAll([]);
    const mirror = await opening;
    return mirror.overruns ? `${mirror.overruns} overruns` : mirror.routes().length === 1 && SERVED;
  }, { far: 4 }),
  "netlink: A message": size(/its length is/, async (n) => {
    await using fake = await kernel();
    const asking = new Client(new Requests(fake.open, 1000)).links();
    // Empty attributes of no known type bring it to its length.
    const body = Buffer.alloc(n - HEADER_SIZE, Uint8Array.of(4, 0, 255, 0));
    body.set(link(1, "eth0"));
    const [links] = await Promise.all([asking, fake.dump([body])]);
    return links[0].name === "eth0" && SERVED;
  }),
};
