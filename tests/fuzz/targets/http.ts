import assert from "node:assert/strict";
import zlib from "node:zlib";
import { formParts } from "@netrole/http";
import { HeadReader } from "../../../packages/cgi/script_head.ts";
import { decode } from "../../../packages/fetch/decode.ts";
import { redirected } from "../../../packages/fetch/redirect.ts";
import { Retries } from "../../../packages/fetch/retries.ts";
import { checkConditions, rangeApplies } from "../../../packages/http/conditions.ts";
import { parseParameters } from "../../../packages/http/parameters.ts";
import { parseRanges } from "../../../packages/http/ranges.ts";
import { acceptedCodings } from "../../../packages/mounts/codings.ts";
import { rewriteLinks } from "../../../packages/mounts/html_links.ts";
import * as proxy from "../../../packages/mounts/proxy_fields.ts";
import { Upstream } from "../../../packages/mounts/upstream.ts";
import { decodePath, hidesSegment, splitUrl } from "../../../packages/mounts/url_path.ts";
import { pieces } from "../harness.ts";
import { join, le } from "../random.ts";
import { simulated } from "../simulation.ts";
import { CLASHES, FIELDS, PATHS } from "./h1.ts";
import { url } from "./net.ts";

const DATES =
  "Sun, 06 Nov 1994 08:49:37 GMT|Sunday, 06-Nov-94 08:49:37 GMT|Sun Nov  6 08:49:37 1994";

const parameters = (r) =>
  r.some(
    0,
    3,
    () => r.word(`; name="a"|;name=b|; filename="c\\"d"|; filename*=UTF-8''%c3%a9|;q=0.5`),
  );

export function multipart(r) {
  const part = () => [
    r.word("--b\r\n|--b \t\r\n"),
    [r.word('Content-Disposition: form-data; name="n"'), parameters(r), "\r\n"],
    r.some(0, 2, () => [r.word(FIELDS), "\r\n"]),
    ["\r\n", r.some(0, 4, () => r.pick(r.bytes(20), "\r\n", "\r\n--", "--b", "\r")), "\r\n"],
  ];
  return [r.word("|preamble\r\n"), r.some(0, 3, part), r.word("--b--|--b--\r\nepilogue")];
}

const form = (type) => async (input, cut) => {
  const body = ReadableStream.from(pieces(input, cut)), parts = [];
  for await (const part of formParts(new Response(body, { headers: { "content-type": type } }))) {
    parts.push([part.name, part.filename, join(await part.bytes())]);
  }
  return parts;
};

/** A URL would drop these, or take them for its fragment. */
const encodeControls = (input) => input.toString().replace(/[^!"$-~]/g, encodeURIComponent);

const UPSTREAM = new Upstream("http://up/base", {});
const ELSEWHERE = new Upstream("http://elsewhere/unlinked", {});

const ENCODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: zlib.brotliCompressSync,
  zstd: zlib.zstdCompressSync,
};
const CODINGS = Object.keys(ENCODERS);

export const HTTP = {
  "http-multipart": {
    about: "multipart/form-data",
    make: multipart,
    split: true,
    run: form("multipart/form-data; boundary=b"),
  },
  "http-urlencoded": {
    about: "application/x-www-form-urlencoded, against URLSearchParams",
    make: (r) => r.some(0, 12, () => r.word("a|b|=|=|&|&|+|%20|%c3%a9|%4|%")),
    split: true,
    async run(input, cut) {
      const parts = await form("application/x-www-form-urlencoded")(input, cut);
      if (input.every((byte) => byte < 128)) {
        const pairs = parts.map(([name, , value]) => [name, value.toString()]);
        assert.deepEqual(pairs, [...new URL(`a:?&${encodeControls(input)}`).searchParams]);
      }
      return parts;
    },
  },
  "http-ranges": {
    about: "Range",
    make: (r) => [
      r.word("bytes="),
      r.some(
        1,
        5,
        () =>
          r.pick(`${r.number(0, 5)}-${r.number(9, 2000)}`, `-${r.number(1)}`, `${r.number(999)}-`),
      )
        .join(r.word(",|, ")),
    ],
    run(input) {
      for (const size of [0, 1000, 2 ** 53 - 1]) {
        for (const { start, end } of parseRanges(input.toString("latin1"), size) ?? []) {
          assert(Number.isInteger(start + end) && start >= 0 && start <= end && end <= size);
        }
      }
    },
  },
  "http-conditions": {
    about: "Entity tags and dates in If-Match, If-Range and the like",
    make: (r) => r.pick(r.word(DATES), r.some(1, 4, () => r.word('*|"a"|W/"a"|"b,c"')).join(", ")),
    run(input) {
      const current = { etag: '"a"', modified: 784_111_777_000 };
      for (const name of ["match", "none-match", "modified-since", "unmodified-since", "range"]) {
        const fields = [[`if-${name}`, input.toString("latin1")]];
        assert([200, 304, 412].includes(checkConditions(fields, current)));
        rangeApplies(fields, current);
      }
    },
  },
  "http-values": {
    about: "Parameters, Accept-Encoding, and the paths of mounts",
    make: (r) => r.some(1, 3, () => [r.word(`text/plain|gzip|br, *|${PATHS}`), parameters(r)]),
    run(input) {
      const text = input.toString("latin1");
      parseParameters(text);
      acceptedCodings(text);
      hidesSegment(decodePath(splitUrl(`http://a/${text}`).path));
    },
  },
  "http-proxy-fields": {
    about: "The fields that a reverse proxy rewrites",
    make: (r) =>
      r.word(
        `http://up/base/a?b|5; url='/base/a'|a=b; Path=/base; Domain=up|for=a;host="b"|${PATHS}`,
      ),
    run(input) {
      const mapping = { origin: "http://a", mountpoint: "/m", upstream: UPSTREAM };
      const names =
        "location refresh set-cookie link connection forwarded x-forwarded-for referer destination origin";
      const fields = names.split(" ").map((name) => [name, input.toString("latin1")]);
      proxy.responseFields(fields, mapping);
      proxy.requestFields(fields, mapping, "::1", { trustForwarded: true }, true);
    },
  },
  "http-page-links": {
    about: "HTML whose links a reverse proxy rewrites; with none to the upstream, it is unchanged",
    make(r) {
      const link = () => r.word("/base/a|http://up/base/|/base/a 2x, /base/b|0; url=/base|b|");
      const value = () => r.pick(`="${link()}"`, ` = '${link()}'`, `=${link()}`, "");
      const attribute = () => [" ", r.word("href|SRC|srcset|content|id"), value()];
      const tag = () => ["<", r.word("a|img|meta|script"), r.some(0, 3, attribute), r.word(">|/>")];
      return r.some(
        1,
        6,
        () => r.pick(tag, tag, r.word("a|\xe9|</script>|<!-- <a> -->|\r\n|&lt;")),
      );
    },
    split: true,
    async run(input, cut) {
      const rewritten = async (upstream) => {
        const links = rewriteLinks({ origin: "http://a", mountpoint: "/m", upstream });
        const page = ReadableStream.from(pieces(input, cut)).pipeThrough(links);
        return join(await Array.fromAsync(page));
      };
      assert.deepEqual(await rewritten(ELSEWHERE), input);
      return await rewritten(UPSTREAM);
    },
  },
  "http-client-fields": {
    about: "Location and Retry-After; credentials stay with their origin",
    make: (r) => [
      r.pick(url(r, "http://|https://|//"), r.word(PATHS)),
      "\n",
      r.word("0|5|Tue, 01 Jan 2030 00:00:05 GMT|Tue Jan  1 00:00:05 2030"),
    ],
    run: simulated((input, { context }) => {
      const [location, after = ""] = input.toString("latin1").split("\n");
      const headers = new Headers({ authorization: "a" });
      const request = { method: "GET", url: new URL("http://a.test/"), headers };
      const wait = new Retries(context, { retry: {}, maxRetryAfter: 30_000 })
        .afterResponse(request, { status: 503, fields: [["retry-after", after]] });
      assert(wait === undefined || (wait >= 0 && wait <= 30_000), `It waits ${wait} ms.`);
      const next = redirected(request, 302, location);
      assert.equal(next.headers.has("authorization"), next.url.origin === request.url.origin);
    }),
  },
  "http-codings": {
    about: "Compressed bodies, and the frames of zstd",
    make(r) {
      const index = r.below(CODINGS.length);
      const skippable = () => [le(4, 0x184d2a50), r.sized(4, r.bytes(9), le)];
      const member = () =>
        r.part(ENCODERS[CODINGS[index]](join(r.bytes(50), "a".repeat(r.below(999)))));
      return [index, index === 3 ? r.some(1, 3, () => r.pick(member, skippable)) : member()];
    },
    async run(input) {
      const source = pieces(input.subarray(1), () => 23 + (input.length >> 4)),
        stop = new AbortController();
      const coding = CODINGS[(input[0] ?? 0) % CODINGS.length];
      const pull = decode(() => Promise.resolve(source.next().value), [coding], stop.signal);
      for (let chunks = 0; chunks < 64 && await pull(); chunks++);
      stop.abort();
    },
  },
  "cgi-head": {
    about: "The header of a CGI script",
    make(r) {
      const own = "Status: 404 No|Status: 204|Location: /a|Location: http://a/|HTTP/1.1 200 OK";
      const end = r.pick("\n", "\r\n");
      return [r.some(1, 4, () => [r.word(`${own}|${FIELDS}|${CLASHES}`), end]), end, r.bytes(5)];
    },
    split: true,
    run(input, cut) {
      const reader = new HeadReader(65_536);
      let used = 0;
      for (const piece of pieces(input, cut)) used += reader.read(piece);
      if (!reader.head) throw reader.unfinished();
      return { used, ...reader.head, headers: [...new Response(null, reader.head).headers] };
    },
  },
};
