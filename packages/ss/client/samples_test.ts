import assert from "node:assert/strict";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { loadPolicy, overlayPolicy } from "@netrole/ss/policy";
import { testOn } from "../../../tests/support/drivers.ts";
import { needs, sharedFile } from "../../../tests/support/needs.ts";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen } from "@netrole/net";

const FILE = "ss-policies/lowlevel-staticpolicy.json";

testOn(["memory"], "libwebsockets' sample logs in and sends its rideshare", async ({ context }) => {
  const seen = [];
  const fetch = async (request) => {
    const form = await request.formData();
    seen.push([new URL(request.url).pathname, request.headers.get("authorization"), [...form]]);
    return Response.json({ access_token: "fresh", expires_in: 3600 });
  };
  const { port } = await listen({ context, port: 0, roles: [h2({ fetch }), h1({ fetch })] });
  const sample = await loadPolicy(sharedFile(FILE));
  const local = { endpoint: "127.0.0.1", port, tls: false };
  const s = Object.keys(sample.streams).map((name) => ({ [name]: local }));
  const policy = overlayPolicy(sample, { s });
  const blobs = { auth: [undefined, "refresh_token=root"] };
  await using streams = await createStreams({ context, policy, protocols, blobs });
  await streams.request("avs_metadata", { body: ["{}", "sound"] });
  assert.deepEqual(seen, [
    ["/auth/o2/token", null, [["refresh_token", "root"]]],
    ["/v20160207/events", "Bearer fresh", [["metadata", "{}"], ["audio", "sound"]]],
  ]);
}, [needs.shared(FILE)]);
