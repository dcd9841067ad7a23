// A client's caches show in whether its next handshake resumes a session.

import assert from "node:assert/strict";
import { engines } from "../../../packages/net/tls/credentials.ts";
import { libsslEngine } from "../../../packages/net/tls/libssl_engine.ts";
import { Peer } from "../../support/peer.ts";
import { ca, identity, needsLibssl } from "../../support/tls.ts";
import { simulate, times } from "../trial.ts";

// On Deno, no other engine resumes as a client.
export const missing = [needsLibssl()];

/** A case in which `targets(count, listen)` gives the dials that each make one entry of a cache. */
const cache = (targets) => (figure) =>
  simulate(async ({ context, network }) => {
    engines.set(context, libsslEngine);
    const tls = { cert: identity.cert, key: identity.key };
    const all = await targets(figure + 1, async () => (await Peer.listen({ context, tls })).port);
    const resumes = async (index) => {
      const { wsi } = await Peer.dial({ context, ...all[index] });
      await network.idle();
      wsi.abort();
      return wsi.tls.resumed;
    };
    for (let index = 0; index < figure; index++) assert.ok(!await resumes(index));
    assert.ok(await resumes(0), "The first entry went too soon.");
    await resumes(figure);
    assert.ok(await resumes(2), "An entry went out of turn.");
    assert.ok(!await resumes(1), "The oldest entry stayed.");
  });

export default {
  "net: Sets of TLS client options": cache(async (count, listen) => {
    const port = await listen();
    return times(count, (index) => ({ port, tls: { ca: ca + "\n".repeat(index) } }));
  }),
  "net: TLS tickets of a set": cache((count, listen) =>
    Promise.all(times(count, async () => ({ port: await listen(), tls: { ca } })))
  ),
};
