import * as h1 from "@netrole/h1";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { encodeSystemMessage, MessageClass } from "@netrole/ss/system";
import { policyOf } from "../../support/ss_client.ts";
import { proxied } from "../../support/ss_proxy.ts";
import { SERVED, size, times, wait, whole } from "../trial.ts";

const GET = { protocol: "h1", http_method: "GET" };
const PIECE = new Uint8Array(65_536);

/** Streams with the one type `api`, whose server answers with `fetch`. */
async function streamsTo(fetch, type, { context }) {
  await h1.serve({ context, port: 80, fetch });
  return createStreams({ context, protocols, policy: policyOf({ api: type }) });
}

/** What the last send says, when `length` bytes go to a stream that has yet to connect. */
async function pileUp(length, tools) {
  const stream = (await streamsTo(() => new Response(), { protocol: "raw" }, tools)).create("api");
  const result = times(Math.ceil(length / PIECE.length), () => stream.send(PIECE)).at(-1);
  stream.destroy();
  return result;
}

export default {
  "ss: Redirects": size(/redirect/i, async (n, tools) => {
    const fetch = ({ url }) => n-- > 0 ? Response.redirect(url) : new Response(SERVED);
    const streams = await streamsTo(fetch, { ...GET, allow_redirects: true }, tools);
    return (await streams.request("api")).text();
  }),
  "ss: A message that is put together": size(/maxMessageSize/, async (n, tools) => {
    const streams = await streamsTo(() => new Response(new Uint8Array(n)), GET, tools);
    return whole((await streams.request("api")).text().length, n);
  }, { far: 4 }),
  "ss: Unread or unsent bytes before a pause": size(/congested/, async (n, tools) => {
    const result = await pileUp(n, tools);
    return result === "ok" ? SERVED : result;
  }, { slack: PIECE.length }),
  "ss: Unsent bytes of a stream": size(/refused/, async (n, tools) => {
    const result = await pileUp(n, tools);
    return result === "congested" ? SERVED : result;
  }, { slack: 2 * PIECE.length }),
  "ss: A metadata value": size(/is over \d+ bytes/, async (n, tools) => {
    const streams = await streamsTo(() => new Response(), { ...GET, metadata: [{ m: "" }] }, tools);
    streams.create("api").setMetadata("m", "a".repeat(n));
    return SERVED;
  }),
  "ss: A system message's payload": size(
    /holds up to/,
    (n) => (encodeSystemMessage(MessageClass.user, "a".repeat(n)), SERVED),
  ),
  "ss: Wait for a proxy's client to speak": wait(/closed/, async ({ context, say }) => {
    const peer = await say(await proxied(context));
    return () => (peer.ended || peer.reason) && "closed";
  }),
};
