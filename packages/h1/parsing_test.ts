import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { NetroleError } from "@netrole/core";
import { MemoryNetwork } from "@netrole/core/memory";
import { Peer } from "../../tests/support/peer.ts";
import { connect, serve } from "./mod.ts";

const RUNS = { seed: 9112, numRuns: 120 };
const splits = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const text = fc.stringMatching(/^[ -~]{1,30}$/);
const message = fc.record({ chunked: fc.boolean(), parts: fc.array(text, { maxLength: 4 }) });

function framed({ chunked, parts }) {
  if (!chunked) return `Content-Length: ${parts.join("").length}\r\n\r\n${parts.join("")}`;
  const chunks = parts.map((part) => `${part.length.toString(16)};e\r\n${part}\r\n`);
  return `Transfer-Encoding: chunked\r\n\r\n${chunks.join("")}0\r\nT: v\r\n\r\n`;
}

const requests = (messages) =>
  messages.map((it) => `PUT / HTTP/1.1\r\nHost: a\r\n${framed(it)}`).join("");
const responses = (messages) => messages.map((it) => `HTTP/1.1 200 OK\r\n${framed(it)}`).join("");

/** Valid messages with a few bytes changed, or plain noise. */
const damaged = (write) =>
  fc.oneof(
    fc.uint8Array({ maxLength: 200 }),
    fc.tuple(message, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 })).map(
      ([it, edits]) => {
        const bytes = Buffer.from(write([it]));
        for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
        return bytes;
      },
    ),
  );

function network(sizes, errors) {
  let reads = 0;
  const chunkSize = () => sizes[reads++ % sizes.length];
  return new MemoryNetwork({ chunkSize, onError: (error) => errors.push(error) });
}

async function served(input, sizes) {
  const [bodies, errors] = [[], []];
  await using net = network(sizes, errors);
  const fetch = async (request) => (bodies.push(await request.text()), new Response(request.url));
  const { port } = await serve({ context: net.context, port: 0, fetch });
  const peer = await Peer.dial({ context: net.context, port });
  peer.send(input);
  await net.idle();
  assert.deepEqual(errors, []);
  return { bodies, statuses: peer.text.match(/HTTP\/1.1 \d+/g) };
}

async function fetched(input, sizes, count) {
  const errors = [];
  await using net = network(sizes, errors);
  const { port, peers } = await Peer.listen({ context: net.context });
  const client = await connect(`http://127.0.0.1:${port}`, { context: net.context, pipeline: 8 });
  const bodies = Promise.all(
    Array.from(
      { length: count },
      () =>
        client.fetch("/").then((response) => response.text()).catch((error) => {
          assert.ok(error instanceof NetroleError, error);
          return error.code;
        }),
    ),
  );
  await net.idle();
  peers[0].send(input);
  peers[0].wsi.close();
  const result = await bodies;
  assert.deepEqual(errors, []);
  return result;
}

Deno.test("any split of valid messages gives the same bodies", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(message, { minLength: 1, maxLength: 4 }),
      splits,
      async (messages, sizes) => {
        const bodies = messages.map(({ parts }) => parts.join(""));
        assert.deepEqual((await served(requests(messages), sizes)).bodies, bodies);
        assert.deepEqual(await fetched(responses(messages), sizes, messages.length), bodies);
      },
    ),
    RUNS,
  ));

Deno.test("a damaged request meets the same fate at any split, and never a crash", () =>
  fc.assert(
    fc.asyncProperty(damaged(requests), splits, async (input, sizes) => {
      const whole = await served(input, [65_536]);
      assert.deepEqual(await served(input, sizes), whole);
      assert.ok(!whole.statuses?.includes("HTTP/1.1 500"));
    }),
    RUNS,
  ));

Deno.test("a damaged response gives only typed errors, the same at any split", () =>
  fc.assert(
    fc.asyncProperty(damaged(responses), splits, async (input, sizes) => {
      assert.deepEqual(await fetched(input, sizes, 1), await fetched(input, [65_536], 1));
    }),
    RUNS,
  ));
