import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { Peer } from "../support/peer.ts";
import { strays, typed } from "./harness.ts";

/** A target's `run` on a new in-memory network. Whatever its context reports is a failure. */
export function simulated(run) {
  return async (input, chunkSize) => {
    const onError = (error) => strays.push(error);
    await using network = new MemoryNetwork({ chunkSize, onError, logLevel: "silent" });
    const { context } = network;

    /** Lets virtual time pass until `condition` holds. */
    async function until(condition) {
      await network.idle();
      for (let step = 1; !condition(); step *= 4) {
        assert(step < 2e6, `It hangs: ${condition}`);
        await network.advance(step);
      }
    }

    /** What `promise` gives, or the code of its typed error. It must settle. */
    async function outcome(promise) {
      let settled;
      Promise.allSettled([promise]).then(([result]) => settled = result);
      await until(() => settled);
      return settled.status === "fulfilled" ? settled.value : { refused: typed(settled.reason) };
    }

    /** Sends each part in turn and ends. The other side must end too. Gives what it sent. */
    async function say(peer, ...parts) {
      for (const part of parts) {
        peer.send(part);
        await network.idle();
      }
      peer.wsi.end();
      await until(() => peer.ended || peer.reason);
      return peer.text;
    }

    /** Says `parts` to a server. */
    const tell = async ({ port }, ...parts) => say(await Peer.dial({ context, port }), ...parts);

    /** Starts `client(port)`, has `server(peer)` answer it, and gives the client's outcome. */
    async function answer(client, server) {
      const { listener, port, peers } = await Peer.listen({ context });
      const result = client(port);
      result.catch(() => {});
      await until(() => peers.length > 0);
      await server(peers[0]);
      listener.close({ timeout: 0 });
      return outcome(result);
    }

    return await run(input, { network, context, until, outcome, say, tell, answer });
  };
}
