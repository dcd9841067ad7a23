import assert from "node:assert/strict";
import { startWorkers } from "@netrole/cluster/workers";
import { MemoryNetwork } from "@netrole/core/memory";
import { Worker } from "node:worker_threads";
import { until } from "../../support/drivers.ts";
import { needs } from "../../support/needs.ts";
import { realContextOn } from "../../support/virtual_clock.ts";
import { size, whole } from "../trial.ts";

export const missing = [needs.linux()];

const PIECE = 65_536;

/** The places in the memory that the workers share. */
const PLACES = { BLOCKED: 0, RELEASED: 1, HEARD: 2, SENT: 3 };

/**
 * Asked, the first worker leaves its loop until it is released. The second meanwhile publishes as
 * many messages as the question says.
 */
const MODULE = `data:text/javascript,${
  encodeURIComponent(`export default ({ index, context, data: shared }) => {
    const { BLOCKED, RELEASED, HEARD, SENT } = ${JSON.stringify(PLACES)};
    const { topics } = context.vhost;
    const raise = (place) => (Atomics.store(shared, place, 1), Atomics.notify(shared, place));
    if (index === 0) topics.subscribe({ deliver: () => Atomics.add(shared, HEARD, 1) }, "t");
    return {
      answer(count) {
        if (count === undefined) return;
        if (index === 0) return raise(BLOCKED), Atomics.wait(shared, RELEASED, 0);
        Atomics.wait(shared, BLOCKED, 0);
        const piece = new Uint8Array(${PIECE});
        while (count-- > 0) topics.publish("t", piece);
        raise(SENT);
      },
    };
  }`)
}`;

async function start(count, network) {
  const log = [], shared = new Int32Array(new SharedArrayBuffer(16));
  const context = realContextOn(network, log);
  const workers = await startWorkers(MODULE, { context, count, data: shared });
  const release = () => {
    Atomics.store(shared, PLACES.RELEASED, 1);
    Atomics.notify(shared, PLACES.RELEASED);
  };
  const read = (name) => Atomics.load(shared, PLACES[name]);
  const close = () => (release(), context.close({ signal: AbortSignal.abort() }));
  return { workers, log, read, release, [Symbol.asyncDispose]: close };
}

export default {
  async "cluster: A worker away from its loop"(figure) {
    await using network = new MemoryNetwork();
    await using it = await start(1, network);
    // A thread takes real time to end, so it is the call that is watched.
    const { terminate } = Worker.prototype;
    let ended = false;
    using stack = new DisposableStack();
    stack.defer(() => Worker.prototype.terminate = terminate);
    Worker.prototype.terminate = function () {
      ended = true;
      return terminate.call(this);
    };
    // Workers are checked four times in each period. A stall just before a check is the shortest.
    await network.advance(figure / 4 - 1);
    it.workers.ask(0);
    await until(() => it.read("BLOCKED"));
    await network.advance(figure - 10);
    assert.ok(!ended, "Too early.");
    await network.advance(20);
    assert.ok(ended, "Too late.");
    it.release();
    await until(() => /^Worker 0 died.*"stallTimeout"/.test(it.log.join()));
  },
  // The ring between two workers holds some more.
  "cluster: Bytes kept for a worker that lags": size(/"maxQueuedBytes"/, async (n, { network }) => {
    await using it = await start(2, network);
    const count = Math.ceil(n / PIECE);
    it.workers.ask(count);
    await until(() => it.read("SENT"));
    it.release();
    const dropped = async () => (await it.workers.metrics()).backplane_dropped_total;
    await until(async () => it.read("HEARD") + await dropped() === count);
    if (await dropped() === 0) return whole(it.read("HEARD"), count);
    return until(() => it.log.find((line) => line.includes("dropped")));
  }, { far: 4, slack: 2 ** 20 + PIECE }),
};
