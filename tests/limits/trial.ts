// The two kinds of case. Neither holds a figure: each is handed the one in the table.

import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { Peer } from "../support/peer.ts";

/** What an attempt gives when all of its load was taken. Anything else is a refusal. */
export const SERVED = "served";

/** `SERVED` if `actual` is all that was asked for. */
export const whole = (actual, wanted) => actual === wanted ? SERVED : `${actual} of ${wanted}`;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A promise that never settles. */
export const never = () => new Promise(() => {});

const describe = (it) => it instanceof Error ? `${it.code ?? it.name}: ${it.message}` : String(it);

/** A function that says how `promise` settled, or gives nothing while it has not. */
export function watch(promise) {
  let outcome;
  promise.then((value) => outcome = describe(value), (error) => outcome = describe(error));
  return () => outcome;
}

/** Runs `fn` on a new in-memory network, whose context must report no error that `fn` leaves in `errors`. */
export async function simulate(fn) {
  const errors = [], logLevel = "silent";
  await using network = new MemoryNetwork({ onError: (error) => errors.push(error), logLevel });
  const { context } = network;

  /** A peer that has connected to `port` and said `parts`. */
  async function say({ port }, ...parts) {
    const peer = await Peer.dial({ context, port });
    peer.send(...parts);
    await network.idle();
    return peer;
  }

  /** The port of a server that says `parts` to each client, once the client has spoken. */
  async function answering(...parts) {
    const { port, accept } = await Peer.listen({ context });
    if (parts.length > 0) accept().then((peer) => network.idle().then(() => peer.send(...parts)));
    return port;
  }

  const result = await fn({ network, context, errors, say, answering });
  assert.deepEqual(errors, []);
  return result;
}

/**
 * A size, count or depth. `attempt(load, tools)` is served at the figure, and meets `refusal` just
 * past it and at `far` times it. Virtual time stands still, so no refusal can be a timeout's.
 * `slack` is how far from the figure the edge may be, where framing counts towards it.
 */
export function size(refusal, attempt, { far = 16, slack = 0 } = {}) {
  const outcome = (load) =>
    simulate(async (tools) => {
      try {
        return describe(await attempt(load, tools));
      } catch (error) {
        return describe(error);
      }
    });
  return async (figure) => {
    assert.equal(await outcome(figure - slack), SERVED);
    for (const load of [figure + slack + 1, figure * far]) {
      const refused = await outcome(load);
      assert.match(refused, refusal, `At ${load}: ${refused.slice(0, 300)}`);
    }
  };
}

/**
 * A wait. `start(tools)` gives a function that says what has ended it, if anything has. Nothing has
 * just before the figure, and `refusal` has within `late` ms after it, as coarse timers allow.
 */
export function wait(refusal, start, { late = 1100 } = {}) {
  return (figure) =>
    simulate(async (tools) => {
      const outcome = await start(tools);
      await tools.network.advance(figure - 10);
      assert.ok(!outcome(), `Too early: ${outcome()}`);
      await tools.network.advance(10 + late);
      assert.match(String(outcome()), refusal);
    });
}
