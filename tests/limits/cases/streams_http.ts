import * as h1 from "@netrole/h1";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { policyOf } from "../../support/ss_client.ts";
import { SERVED, size, times, wait, whole } from "../trial.ts";

const PIECE = 65_536;

/** Streams of `types`, whose server answers with `fetch`. */
async function streamsTo(fetch, types, { context }, more) {
  await h1.serve({ context, port: 80, fetch });
  return createStreams({ context, protocols, policy: policyOf(types, more) });
}

export default {
  "ss: The head of a part": size(/^refused: .*The head of a part is over/, async (n, tools) => {
    // The line break after the boundary counts, and the blank line does not.
    const body = `--b${"\r\nx: ".padEnd(n, "a")}\r\n\r\n${SERVED}\r\n--b--`;
    const headers = { "content-type": "multipart/related; boundary=b" };
    const api = { http_multipart_ss_in: true };
    const streams = await streamsTo(() => new Response(body, { headers }), { api }, tools);
    return new TextDecoder().decode(await streams.create("api").read());
  }),
  "ss: Wait that Retry-After asks for": wait(/^asked again$/, async (tools) => {
    let requests = 0;
    const busy = { status: 503, headers: { "retry-after": "9".repeat(400) } };
    const fetch = () => new Response(null, requests++ === 0 ? busy : {});
    (await streamsTo(fetch, { api: { retry: "steady" } }, tools)).create("api").connect();
    return () => requests > 1 && "asked again";
  }, { late: 0 }),
  "ss: A token's reply": size(
    /gave no token\. Its answer is over \d+ bytes\.$/,
    async (n, tools) => {
      const reply = JSON.stringify({ access_token: SERVED }).padEnd(n);
      const fetch = ({ headers }) => new Response(headers.get("authorization") ?? reply);
      const auth = [{ name: "a", streamtype: "login", blob: 0 }];
      const streams = await streamsTo(fetch, { login: {}, api: { use_auth: "a" } }, tools, {
        auth,
      });
      return (await streams.request("api")).text();
    },
  ),
  "ss: A body in pieces, kept for a retry": size(/ 307\b/, async (n, tools) => {
    let moved = false;
    async function fetch(request) {
      const { length } = await request.bytes();
      if (moved) return new Response(whole(length, n));
      moved = true;
      return Response.redirect(request.url, 307);
    }
    const api = { http_method: "PUT", allow_redirects: true };
    const stream = (await streamsTo(fetch, { api }, tools)).create("api");
    for (let left = n; left > 0; left -= PIECE) {
      stream.send(new Uint8Array(Math.min(left, PIECE)), { end: left <= PIECE });
      await tools.network.idle();
    }
    return new TextDecoder().decode(await stream.read());
  }, { slack: 4096 }),
  "ss: Headers set as metadata": size(/too_large/, async (n, tools) => {
    const api = { direct_proto_str: true, metadata: [{ declared: "" }] };
    const stream = (await streamsTo(() => new Response(), { api }, tools)).create("api");
    stream.setMetadata("declared", "is no header");
    times(n, (it) => stream.setMetadata(`x-${it}:`, "a"));
    return stream.getMetadata(`x-${n - 1}:`) === "a" && SERVED;
  }),
};
