import { createClient } from "@netrole/fetch";
import * as h1 from "@netrole/h1";
import { files } from "@netrole/mounts";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import * as webfuse from "@netrole/webfuse";
import * as ws from "@netrole/ws";
import { handshake } from "../../support/frames.ts";
import { scratch } from "../../support/processes.ts";
import { policyOf } from "../../support/ss_client.ts";
import { call } from "../../support/webfuse.ts";
import { never, SERVED, size, times, wait, watch, whole } from "../trial.ts";

export default {
  "http: Ranges in a request": size(/^200$/, async (n, { context }) => {
    using folder = scratch();
    Deno.writeFileSync(`${folder.path}/a.bin`, new Uint8Array(2 ** 20));
    const { port } = await h1.serve({ context, port: 0, fetch: files(folder.path) });
    const headers = { range: `bytes=${times(n, (index) => `${200 * index}-${200 * index}`)}` };
    const url = `http://127.0.0.1:${port}/a.bin`;
    const response = await createClient({ context }).fetch(url, { headers });
    await response.bytes();
    return response.status === 206 ? SERVED : response.status;
  }),
  "ws: The body of a refused handshake": size(/^\d+ of/, async (n, { context, answering }) => {
    const port = await answering(`HTTP/1.1 403 No\r\nContent-Length: ${n}\r\n\r\n`, "x".repeat(n));
    const error = await ws.connect(`ws://127.0.0.1:${port}`, { context }).catch((it) => it);
    return whole(error.body.length, n);
  }),
  "ss: Redirects": size(/redirect/i, async (n, { context }) => {
    const fetch = ({ url }) => n-- > 0 ? Response.redirect(url) : new Response(SERVED);
    await h1.serve({ context, port: 80, fetch });
    const policy = policyOf({ api: { protocol: "h1", http_method: "GET", allow_redirects: true } });
    const streams = await createStreams({ context, protocols, policy });
    return (await streams.request("api")).text();
  }),
  "webfuse: Wait for a call": wait(/ETIMEDOUT|EIO/, async ({ context, network, say }) => {
    const server = await webfuse.serve({ context, port: 0 });
    await say(server, handshake({ "Sec-WebSocket-Protocol": "webfuse2" }));
    await network.idle();
    return watch(server.filesystem.getattr("/a", undefined, call));
  }),
  "webfuse: Providers yet to give a token": size(/cut/, async (n, { context, say }) => {
    const server = await webfuse.serve({ context, port: 0, authenticator: never });
    const hello = handshake({ "Sec-WebSocket-Protocol": "webfuse2" });
    const oldest = await say(server, hello);
    while (--n > 0) await say(server, hello);
    return oldest.ended || oldest.reason ? "cut" : oldest.text.includes(" 101 ") && SERVED;
  }),
};
