import { Buffer } from "node:buffer";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { createStreams } from "@netrole/ss";
import { h1 as h1Binding } from "@netrole/ss/h1";
import { parsePolicy } from "@netrole/ss/policy";
import { serveProxy } from "@netrole/ss/proxy";
import { connectProxy } from "@netrole/ss/proxy/client";
import { raw } from "@netrole/ss/raw";
import { ws as wsBinding } from "@netrole/ss/ws";
import { serve } from "@netrole/ws";
import { Peer } from "./peer.ts";

export const text = (bytes) => Buffer.from(bytes).toString();
export const hex = (digits) => Buffer.from(digits.replaceAll(/\s/g, ""), "hex");

/**
 * An HTTP server, a ws echo and a raw listener, and the streams of a policy for them. `extra` adds
 * keys to stream types by name.
 */
export async function origins(context, extra = {}) {
  const requests = [];
  async function fetch(request) {
    const { pathname } = new URL(request.url);
    const [tag, length] = ["x-uptag", "content-length"].map((name) => request.headers.get(name));
    requests.push({ pathname, tag, length });
    if (pathname === "/hang") await new Promise(() => {});
    const body = request.method === "POST" ? `got ${(await request.bytes()).length}` : "hello";
    const status = pathname === "/missing" ? 404 : 200;
    return new Response(body, { status, headers: { server: "origin" } });
  }
  const web = await listen({ context, port: 0, roles: [h1({ fetch })] });
  const echo = await serve({ context, port: 0, message: (socket, data) => void socket.send(data) });
  const tcp = await Peer.listen({ context });
  const metadata = [{ uptag: "x-uptag:" }, { ctype: "content-type:" }, { srv: "server:" }];
  const base = { endpoint: "127.0.0.1", retry: "quick", opportunistic: true };
  const http = { ...base, port: web.port, http_method: "GET", http_url: "hello" };
  const types = {
    mintest: { ...http, metadata },
    minpost: { ...http, metadata, http_method: "POST" },
    nailed: { ...http, metadata, nailed_up: true, opportunistic: false },
    missing: { ...http, http_url: "missing" },
    hang: { ...http, http_url: "hang", timeout_ms: 2000 },
    token: http,
    fetch_policy: http,
    echo: { ...base, protocol: "ws", port: echo.port, ws_binary: true, payload_fmt: "bytes" },
    tcp: { ...base, protocol: "raw", port: tcp.port },
  };
  const policy = parsePolicy(JSON.stringify({
    retry: [{ quick: { backoff: [10], conceal: 2, jitterpc: 1 } }],
    auth: [{ name: "bearer", streamtype: "token", blob: 0 }],
    s: Object.entries(types).map(([name, type]) => ({ [name]: { ...type, ...extra[name] } })),
  }));
  const protocols = [h1Binding, wsBinding, raw];
  const streams = await createStreams({ context, policy, protocols, fetchPolicy: false });
  return { streams, requests, web, tcp };
}

/** Those, behind a proxy on loopback, with a client of it. */
export async function proxied(context, extra) {
  const setup = await origins(context, extra);
  const proxy = await serveProxy({ streams: setup.streams, address: "127.0.0.1:0", users: "any" });
  const { address } = proxy;
  const port = Number(address.split(":")[1]);
  return { ...setup, proxy, address, port, client: connectProxy({ context, address }) };
}
