// The runtime sends the queries, so the name server is a real socket on loopback.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { createResolver } from "@netrole/net";
import { simulate } from "../trial.ts";

const HEADER = 12;
/** RFC 1035 §4.1.3: an A record for the question's name, which may be kept for a day. */
const RECORD = Buffer.from("c00c" + "0001" + "0001" + "00015180" + "0004" + "7f000001", "hex");

/** Runs `fn(isAsked, network)`, where `isAsked` looks a name up and says if that took a query. */
const resolving = (fn) =>
  simulate(async ({ context, network }) => {
    let queries = 0;
    await using socket = createSocket("udp4", (query, { port, address }) => {
      queries++;
      const question = query.subarray(HEADER, query.indexOf(0, HEADER) + 5);
      const head = Buffer.of(query[0], query[1], 0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0);
      socket.send(Buffer.concat([head, question, RECORD]), port, address);
    });
    await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
    const servers = [`127.0.0.1:${socket.address().port}`];
    const resolver = createResolver({ context, servers, timeout: 60_000 });
    await fn(async (label) => {
      const before = queries;
      assert.deepEqual(await resolver.lookup(`n${label}.test`, { family: 4 }), ["127.0.0.1"]);
      return queries > before;
    }, network);
  });

export default {
  "net: Cached DNS answers": (figure) =>
    resolving(async (isAsked) => {
      for (let index = 0; index < figure; index++) await isAsked(index);
      assert.ok(!await isAsked(0), "The first answer went too soon.");
      await isAsked(figure);
      assert.ok(!await isAsked(0) && !await isAsked(2), "An answer went out of turn.");
      assert.ok(await isAsked(1), "The least recently used answer stayed.");
    }),
  "net: Age of a DNS answer": (figure) =>
    resolving(async (isAsked, network) => {
      await isAsked(0);
      await network.advance(figure - 1);
      assert.ok(!await isAsked(0), "The answer went too soon.");
      await network.advance(1);
      assert.ok(await isAsked(0), "The answer stayed.");
    }),
};
