import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { createClient } from "@netrole/fetch";
import * as h1 from "@netrole/h1";
import * as h2 from "@netrole/h2";
import { formParts } from "@netrole/http";
import { reverseProxy } from "@netrole/mounts";
import { frame, H2Peer, requestFields, settings } from "../../support/h2.ts";
import { Peer } from "../../support/peer.ts";
import { never, SERVED, size, times, wait, watch, whole } from "../trial.ts";

const POST = "POST / HTTP/1.1\r\nHost: a\r\n";
const PIECE = new Uint8Array(65_536);
const local = (port) => `http://127.0.0.1:${port}`;

/** A head of `length` bytes that begins with `start`. */
const head = (start, length) => `${start}X: `.padEnd(length - 4, "x") + "\r\n\r\n";

async function count(request) {
  let length = 0;
  for await (const chunk of request.body ?? []) length += chunk.length;
  return new Response(String(length));
}

const counter = ({ serve }, { context }) => serve({ context, port: 0, fetch: count });

/** The answer of an HTTP/1 server to `text`. */
async function answerTo(tools, text) {
  const peer = await tools.say(await counter(h1, tools), text);
  return peer.text.startsWith("HTTP/1.1 200") ? SERVED : peer.text;
}

/** Uploads `length` bytes without ever holding them. */
const upload = (version) => async (length, tools) => {
  const { port } = await counter(version, tools);
  const connection = await version.connect(local(port), { context: tools.context });
  let left = length;
  const body = new ReadableStream({
    pull(controller) {
      controller.enqueue(PIECE.subarray(0, left));
      if ((left -= PIECE.length) <= 0) controller.close();
    },
  });
  const headers = { "content-length": String(length) };
  const response = await connection.fetch("/", { method: "POST", body, headers, duplex: "half" });
  return response.ok ? whole(Number(await response.text()), length) : response.status;
};

/** What an HTTP/1 client makes of `text`. */
async function read(text, { context, answering }) {
  const connection = await h1.connect(local(await answering(text)), { context });
  return (await connection.fetch("/")).text();
}

const h1Silence = (text) => async (tools) => {
  const peer = await tools.say(await counter(h1, tools), text);
  return () => peer.text;
};

async function h2Peer({ context }, fetch = count) {
  return H2Peer.dial({ context, port: (await h2.serve({ context, port: 0, fetch })).port });
}

const h2Refusal = (peer) => [...peer.seen("GOAWAY"), ...peer.seen("RST_STREAM")][0]?.code;

/** A case in which `send(peer, load)` writes frames to an HTTP/2 server. */
const h2Size = (refusal, send, options) =>
  size(refusal, async (load, tools) => {
    const peer = await h2Peer(tools, never);
    send(peer, load);
    await tools.network.idle();
    return h2Refusal(peer) ?? (peer.peer.ended ? "closed" : SERVED);
  }, options);

const stalled = () => new Response(new ReadableStream({ start: (it) => it.enqueue(PIECE) }));

/** A request of `open(url, context)`, to a server that answers with `fetch`. */
const clientWait = (open, fetch, version = h1) =>
  wait(/timeout/, async ({ context }) => {
    const { port } = await version.serve({ context, port: 0, fetch, idleTimeout: Infinity });
    const client = await open(local(port), context);
    return watch(client.fetch(local(port)).then((response) => response.text()));
  });

const h1Client = (url, context) => h1.connect(url, { context });
const h2Client = (url, context) => h2.connect(url, { context });
const pool = (_url, context) => createClient({ context, retry: false });

const clientIdle = (open, version = h1) =>
  wait(/closed/, async ({ context }) => {
    const server = await version.serve({ context, port: 0, fetch: count, idleTimeout: Infinity });
    const client = await open(local(server.port), context);
    await (await client.fetch(local(server.port))).text();
    return () => server.connections === 0 && "closed";
  });

async function readForm(type, body) {
  const lengths = [];
  for await (const part of formParts(new Response(body, { headers: { "content-type": type } }))) {
    lengths.push((await part.bytes()).length);
  }
  return lengths;
}

const URLENCODED = "application/x-www-form-urlencoded";

const proxyWait = (refusal, fetch) =>
  wait(refusal, async ({ context, errors }) => {
    const upstream = await h1.serve({ context, port: 0, fetch });
    const proxy = reverseProxy(local(upstream.port), { context });
    const { port } = await h1.serve({ context, port: 0, fetch: proxy });
    const client = await h1.connect(local(port), { context, bodyTimeout: Infinity });
    const outcome = watch(client.fetch("/").then((it) => it.ok ? it.text() : it.status));
    return () => outcome() && [outcome(), ...errors.splice(0)].join();
  });

/** Makes `count` requests at once of a server that answers none. Gives the fate of the last. */
async function pileUp(count, open, version, { context, network }) {
  const { port } = await version.serve({ context, port: 0, fetch: never });
  const client = await open(local(port), context);
  await network.idle();
  const last = times(count, () => watch(client.fetch(local(port)))).at(-1);
  await network.idle();
  return last() ?? SERVED;
}

/** A reverse proxy whose upstream answers nothing. */
async function stuckProxy({ context }, options) {
  const upstream = await h1.serve({ context, port: 0, fetch: never });
  const fetch = reverseProxy(local(upstream.port), { context, ...options });
  const { port } = await h2.serve({ context, port: 0, fetch, maxStreams: 2 ** 20 });
  const client = await h2.connect(local(port), { context });
  return { upstream, request: () => watch(client.fetch("/").then((it) => it.status)) };
}

export default {
  "h1: A request's head": size(/ 431 /, (n, tools) => answerTo(tools, head(POST, n))),
  "h1: Header lines": size(
    / 431 /,
    (n, tools) => answerTo(tools, `${POST}${"X: y\r\n".repeat(n - 1)}\r\n`),
  ),
  "h1: A request's body": size(/^413$/, upload(h1), { far: 1024 }),
  "h1: A chunk's size line": size(/ 400 /, (n, tools) => {
    const line = "1;".padEnd(n - 2, "x");
    return answerTo(tools, `${POST}Transfer-Encoding: chunked\r\n\r\n${line}\r\na\r\n0\r\n\r\n`);
  }),
  "h1: Wait for a request's head": wait(/ 408 /, h1Silence(POST)),
  "h1: Silence in a request's body": wait(/ 408 /, h1Silence(`${POST}Content-Length: 9\r\n\r\na`)),
  "h1: An idle connection, on a server": wait(/true/, async (tools) => {
    const peer = await tools.say(await counter(h1, tools), `${POST}\r\n`);
    return () => peer.ended;
  }),
  "h1: A response's head": size(
    /head.* (longer|larger|over|more)/i,
    (n, tools) => read(head("HTTP/1.1 200 OK\r\nContent-Length: 6\r\n", n) + SERVED, tools),
  ),
  "h1: Interim responses": size(/interim/i, (n, tools) => {
    const last = `HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n${SERVED}`;
    return read("HTTP/1.1 103 Early Hints\r\n\r\n".repeat(n) + last, tools);
  }),
  "h1: Requests queued on a connection": size(
    /wait|queue/i,
    (n, tools) => pileUp(n, h1Client, h1, tools),
    { far: 2, slack: 1 },
  ),
  "h1: Wait for a response's head": clientWait(h1Client, never),
  "h1: Silence in a response's body": clientWait(h1Client, stalled),
  "h1: An idle connection, on a client": clientIdle(h1Client),

  "h2: Streams at once": h2Size(/REFUSED_STREAM|ENHANCE_YOUR_CALM/, (peer, n) => {
    for (let index = 0; index < n; index++) peer.headers(2 * index + 1, requestFields());
  }),
  "h2: Unread bytes of a stream": h2Size(/FLOW_CONTROL_ERROR/, (peer, n) => {
    peer.send(frame("SETTINGS", 1, 0));
    peer.headers(1, requestFields("POST"), false);
    for (; n > 0; n -= 16_384) peer.send(frame("DATA", 0, 1, Buffer.alloc(Math.min(n, 16_384))));
  }),
  "h2: A frame's payload": h2Size(/FRAME_SIZE_ERROR/, (peer, n) => {
    peer.headers(1, requestFields("POST"), false);
    peer.send(frame("DATA", 0, 1, Buffer.alloc(n)));
  }),
  "h2: A header list": h2Size(/ENHANCE_YOUR_CALM/, (peer, n) => {
    const fields = times(Math.round(n / 128), () => ["x", "y".repeat(128 - 33)]);
    peer.headers(1, requestFields("GET", "/", ...fields));
  }, { slack: 256 }),
  "h2: Control frames in 10 s": h2Size(
    /ENHANCE_YOUR_CALM/,
    (peer, n) => peer.send(...times(n - 1, () => settings())),
  ),
  "h2: A request's body": size(/^413$/, upload(h2), { far: 1024 }),
  "h2: Wait for a split header block": wait(/[A-Z]_/, async (tools) => {
    const peer = await h2Peer(tools);
    peer.send(frame("HEADERS", 0, 1, Buffer.of(0x82)));
    return () => h2Refusal(peer);
  }),
  "h2: Silence in a request's body": wait(/408/, async (tools) => {
    const peer = await h2Peer(tools);
    peer.headers(1, requestFields("POST"), false);
    return () => peer.seen("HEADERS")[0]?.fields[":status"];
  }),
  "h2: An idle connection, on a server": wait(/NO_ERROR/, async (tools) => {
    const peer = await h2Peer(tools);
    return () => h2Refusal(peer);
  }),
  "h2: Interim responses": size(/interim/, async (n, { context }) => {
    const host = await Peer.listen({ context });
    const [client, peer] = await Promise.all([
      h2Client(local(host.port), context),
      H2Peer.accept(host),
    ]);
    const answer = client.fetch("/");
    const { id } = await peer.next("HEADERS");
    times(n, () => peer.headers(id, [[":status", "103"]], false));
    peer.headers(id, [[":status", "200"]]);
    return (await answer).ok && SERVED;
  }),
  "h2: Requests queued on a connection": size(
    /wait|queue/i,
    (n, tools) => pileUp(n + 256, h2Client, h2, tools), // The first 256 get a stream each.
    { far: 2 },
  ),
  "h2: Wait for a response's head": clientWait(h2Client, never, h2),
  "h2: Silence in a response's body": clientWait(h2Client, stalled, h2),
  "h2: An idle connection, on a client": clientIdle(h2Client, h2),

  "http: Parts of a form": size(
    /maxParts/,
    async (n) => whole((await readForm(URLENCODED, "a=b&".repeat(n))).length, n),
  ),
  "http: A field that is read whole": size(
    /maxFieldSize/,
    async (n) => whole((await readForm(URLENCODED, `a=${"b".repeat(n)}`))[0], n),
  ),
  "http: A part's head": size(/maxHeaderSize/, async (n) => {
    const part = head('Content-Disposition: form-data; name="a"\r\n', n);
    const [length] = await readForm("multipart/form-data; boundary=b", `--b\r\n${part}a\r\n--b--`);
    return whole(length, 1);
  }, { slack: 8 }),

  "fetch: Redirects": size(/redirect/i, async (n, { context }) => {
    const fetch = ({ url }) => n-- > 0 ? Response.redirect(url) : new Response(SERVED);
    const { port } = await h1.serve({ context, port: 0, fetch });
    return (await createClient({ context }).fetch(local(port))).text();
  }),
  "fetch: Connections to an origin": size(/^\d+ of/, async (n, { context, network }) => {
    const server = await h1.serve({ context, port: 0, fetch: never });
    const client = createClient({ context });
    times(n, () => watch(client.fetch(local(server.port))));
    await network.idle();
    return whole(server.connections, n);
  }),
  "fetch: Wait for a response's head": clientWait(pool, never),
  "fetch: Silence in a response's body": clientWait(pool, stalled),
  "fetch: Content codings of a response": size(/coding/i, async (n, { context }) => {
    const codings = times(n, () => "gzip");
    const body = codings.reduce((bytes) => gzipSync(bytes), SERVED);
    const fetch = () => new Response(body, { headers: { "content-encoding": codings.join() } });
    const { port } = await h1.serve({ context, port: 0, fetch });
    return (await createClient({ context }).fetch(local(port))).text();
  }),
  "fetch: Wait that Retry-After asks for": size(/^503$/, async (n, { context, network }) => {
    const answers = [
      new Response("", { status: 503, headers: { "retry-after": Math.ceil(n / 1000) } }),
    ];
    const fetch = () => answers.pop() ?? new Response(SERVED);
    const { port } = await h1.serve({ context, port: 0, fetch });
    const asked = createClient({ context }).fetch(local(port));
    const outcome = watch(asked.then((it) => it.ok ? it.text() : it.status));
    await network.advance(2 * n);
    return outcome();
  }),
  "fetch: An idle connection": clientIdle(pool),
  "fetch: Requests that wait": size(/maxQueued/, async (n, { context, network }) => {
    const { port } = await h1.serve({ context, port: 0, fetch: never });
    const client = createClient({ context, maxConnections: 1 });
    const request = () => watch(client.fetch(local(port)));
    request();
    await network.idle();
    const outcomes = times(n, request);
    await network.idle();
    return outcomes.at(-1)() ?? SERVED;
  }, { far: 2 }),
  "fetch: Wait for a free connection": wait(/timeout/, async ({ context }) => {
    const { port } = await h1.serve({ context, port: 0, fetch: never });
    const client = createClient({ context, maxConnections: 1, headerTimeout: Infinity });
    watch(client.fetch(local(port)));
    return watch(client.fetch(local(port)));
  }),

  "mounts: Wait for an upstream's head": proxyWait(/504/, never),
  "mounts: Silence in an upstream's body": proxyWait(/bodyTimeout/, stalled),
  "mounts: Connections to an upstream": size(/^\d+ of/, async (n, tools) => {
    const { upstream, request } = await stuckProxy(tools);
    times(n, request);
    await tools.network.idle();
    return whole(upstream.connections, n);
  }, { far: 2 }),
  "mounts: Wait for a free connection": wait(/504/, async (tools) => {
    const { request } = await stuckProxy(tools, { maxConnections: 1, headerTimeout: Infinity });
    request();
    return request();
  }),
  "mounts: Requests that wait for an upstream": size(/^503$/, async (n, tools) => {
    const { request } = await stuckProxy(tools, { maxConnections: 1 });
    request();
    await tools.network.idle();
    const outcomes = times(n, request);
    await tools.network.idle();
    return outcomes.at(-1)() ?? SERVED;
  }, { far: 2 }),
};
