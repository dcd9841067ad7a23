import { connect, serve } from "@netrole/h1";
import { typed } from "../harness.ts";
import { join } from "../random.ts";
import { simulated } from "../simulation.ts";

export const PATHS = "/|/a/b?c=d|//a|/%2e%2e/%00|/a/../b#c|/\xc3\xa9";
export const FIELDS =
  "accept: */*|cookie: a=b|cookie: c=d|set-cookie: a=b|te: trailers|x-a: \xe9|" +
  "x-empty: |expect: 100-continue|trailer: x-a|content-type: text/plain";
export const CLASHES = "host: b:1|content-length: 3|transfer-encoding: gzip, chunked|expect: a";

const line = (r, ...parts) => [r.part(parts), r.slip() ? r.pick("\n", "\r", "\r\n ") : "\r\n"];

function fields(r) {
  const hop =
    "Connection: close|Connection: keep-alive, upgrade|Upgrade: h2c|Keep-Alive: timeout=1";
  return r.some(0, 3, () => line(r, r.word(r.slip() ? CLASHES : `${FIELDS}|${hop}`)));
}

function chunks(r) {
  const size = (count) => line(r, r.number(count).toString(16), r.word('||;a=b|;a="b\\"c"'));
  const chunk = (data) => [size(data.length), data, line(r)];
  const trailers = r.some(0, 2, () => line(r, r.word(FIELDS)));
  return [r.some(0, 3, () => chunk(r.bytes(40, 1))), size(0), trailers, line(r)];
}

/** The fields, the blank line and a body in any framing. */
function rest(r) {
  const body = r.bytes(30);
  return [
    fields(r),
    r.pick(
      () => line(r),
      () => [line(r, `Content-Length: ${r.number(body.length)}`), line(r), body],
      () => [line(r, "Transfer-Encoding: ", r.word("chunked|Chunked")), line(r), chunks(r)],
    ),
  ];
}

export function request(r) {
  const target = r.word(r.slip() ? "*|a:1" : `${PATHS}|http://a:1/b`);
  const method = r.word(r.slip() ? "CONNECT|TRACE|get" : "GET|POST|POST|PUT|HEAD|OPTIONS");
  const host = line(r, "Host: ", r.word("a|a:80|[::1]:1|1.2.3.4|xn--a.b"));
  return [line(r, method, " ", target, " HTTP/", r.word("1.1|1.1|1.0")), host, rest(r)];
}

export function response(r) {
  const status = () =>
    line(
      r,
      "HTTP/",
      r.word("1.1|1.0"),
      ` ${r.number(200, 200, 204, 304, 407, 101)}`,
      r.word(" OK| |"),
    );
  const interim = r.some(
    0,
    1,
    () => [line(r, `HTTP/1.1 ${r.number(100, 103)} A`), fields(r), line(r)],
  );
  return [interim, status(), rest(r)];
}

/** A handler that uses all of a request, and notes in `seen` those that came whole. */
export const reader = (seen) => async (request) => {
  try {
    const body = await request.bytes();
    // With no body to wait for, whether a request gets here before a later fault is up to timing.
    if (request.body === null && request.headers.has("transfer-encoding")) return new Response();
    seen.push([request.method, new URL(request.url).href, [...request.headers], join(body)]);
    return new Response(body);
  } catch (error) {
    return new Response(typed(error), { status: 400 });
  }
};

/** Makes two requests on a connection, and reads all of their responses. */
export async function fetchTwice(connecting) {
  const connection = await connecting;
  const read = async (init) => {
    const response = await connection.fetch("/", init);
    return [response.status, response.statusText, [...response.headers], await response.bytes()];
  };
  const results = await Promise.allSettled([read(), read({ method: "PUT", body: "a" })]);
  const [first] = results.map(({ value, reason }) => value ?? { refused: typed(reason) });
  return first;
}

export const H1 = {
  "h1-server": {
    about: "Pipelined requests, in every framing",
    make: (r) => r.some(1, 3, () => request(r)),
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      await tell(await serve({ context, port: 0, fetch: reader(seen) }), input);
      return seen.length > 0 ? seen : { refused: true };
    }),
  },
  "h1-client": {
    about: "Interim and final responses, in every framing",
    make: (r) => r.some(1, 2, () => response(r)),
    split: true,
    run: simulated((input, { context, answer, say }) =>
      answer(
        (port) => fetchTwice(connect(`http://127.0.0.1:${port}`, { context, pipeline: 2 })),
        (peer) => say(peer, input),
      )
    ),
  },
  "h1-chunked": {
    about: "Chunks, their extensions and trailers",
    make: chunks,
    split: true,
    run: simulated(async (input, { context, tell }) => {
      const seen = [];
      const head = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";
      await tell(await serve({ context, port: 0, fetch: reader(seen) }), head, input);
      return seen[0] ?? { refused: true };
    }),
  },
};
