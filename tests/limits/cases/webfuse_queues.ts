import { Buffer } from "node:buffer";
import { provide, serve } from "@netrole/webfuse";
import * as ws from "@netrole/ws";
import { words } from "../../support/h2.ts";
import { call } from "../../support/webfuse.ts";
import { SERVED, size, times, watch, whole } from "../trial.ts";

const MIB = 2 ** 20;
const READLINK = 0x03;
const getattr = () => ({ mode: 0o100644 });

/** The service's view of a provider that has `operations`. */
async function lent(operations, { context, network }) {
  const server = await serve({ context, port: 0 });
  await provide(`ws://127.0.0.1:${server.port}`, { getattr, ...operations }, { context });
  await network.idle();
  return server.filesystem;
}

export default {
  "webfuse: Open files of a peer": size(/EMFILE/, async (n, tools) => {
    const remote = await lent({ open() {} }, tools);
    // The first is alone, so that the limit falls among opens that run at once.
    await remote.open("/a", 0, call);
    for (let left = n - 1; left > 0; left -= 256) {
      await Promise.all(times(Math.min(left, 256), () => remote.open("/a", 0, call)));
    }
    return SERVED;
  }, { far: 2 }),
  "webfuse: Names in a listing": size(/EOVERFLOW/, async (n, tools) => {
    // Names as short as this would still fit a message.
    const remote = await lent({ readdir: () => new Array(n).fill("a") }, tools);
    return whole((await remote.readdir("/", undefined, call)).length, n);
  }, { far: 2 }),
  "webfuse: Bytes of calls in flight": size(/^held back$/, async (n, { context, network }) => {
    const server = await serve({ context, port: 0 });
    let heard = 0;
    const options = { context, protocols: ["webfuse2"], message: () => void heard++ };
    await ws.connect(`ws://127.0.0.1:${server.port}`, options);
    await network.idle();
    const count = Math.ceil(n / 65_536);
    times(count, () => watch(server.filesystem.readlink("/a", call)));
    await network.idle();
    return heard === count ? SERVED : heard > 0 && "held back";
  }),
  "webfuse: Requests that wait in a provider": size(/^paused$/, async (n, { context, network }) => {
    const opened = Promise.withResolvers(), stuck = Promise.withResolvers();
    const { port } = await ws.serve({ context, port: 0, name: "webfuse2", open: opened.resolve });
    let started = 0;
    const readlink = () => (started++, stuck.promise);
    await provide(`ws://127.0.0.1:${port}`, { getattr, readlink }, { context });
    const service = await opened.promise;
    const request = Buffer.concat([words(1), Buffer.of(READLINK), words(2), Buffer.from("/a")]);
    let asked = 0;
    while (started === asked++) service.send(request), await network.idle();
    const padded = Buffer.concat([request], MIB / 4);
    for (; n > 0 && service.bufferedAmount === 0; n -= padded.length) {
      service.send(padded), await network.idle();
    }
    const paused = service.bufferedAmount > 0;
    stuck.resolve("b");
    await network.idle();
    return service.bufferedAmount > 0 ? "never read again" : paused ? "paused" : SERVED;
  }, { slack: MIB / 4 }),
};
