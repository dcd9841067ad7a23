/** A pooled HTTP/2 client that follows a redirect, keeps a cookie and retries. */

import { createClient, timings } from "@netrole/fetch";
import { serve } from "@netrole/h2";
import { responseInfo } from "@netrole/http";

let busy = true;

await using server = await serve({
  port: 0,
  fetch(request) {
    switch (new URL(request.url).pathname) {
      case "/login":
        return new Response(null, {
          status: 303,
          headers: { location: "/me", "set-cookie": "user=ada" },
        });
      case "/me":
        return new Response(request.headers.get("cookie"));
      default:
        if (!busy) return Response.json({ visitors: 42 });
        busy = false;
        return new Response("Busy", { status: 503, headers: { "retry-after": "0" } });
    }
  },
});
const origin = `http://127.0.0.1:${server.port}`;

// Over TLS the version is agreed by ALPN. On a plain port it has to be named.
await using client = createClient({ version: "2", cookies: true, timeout: 10_000 });

const me = await client.fetch(`${origin}/login`, { method: "POST" });
console.log(`Redirected to ${new URL(me.url).pathname} with the cookie ${await me.text()}`);

const report = await client.fetch(`${origin}/report`);
console.log(`After a 503, ${report.status}: ${await report.text()}`);
console.log(`HTTP/${responseInfo(report)?.version}, connection reused: ${timings(report)?.reused}`);
