import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MemoryNetwork } from "@netrole/core/memory";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen } from "@netrole/net";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { parsePolicy } from "@netrole/ss/policy";
import { within } from "./drivers.ts";

export const text = (bytes) => Buffer.from(bytes).toString();

/** PEM as a policy's `certs` has it. */
export const der = (pem) => pem.replace(/-----[^-]+-----|\s/g, "");

/** Retry schemes with no jitter. */
const RETRY = [
  { steady: { backoff: [1000, 2000, 5000], conceal: 4, jitterpc: 0 } },
  { forever: { backoff: [100], conceal: 65535, jitterpc: 0 } },
  { watchful: { backoff: [1000], conceal: 9, jitterpc: 0, svalidping: 30, svalidhup: 35 } },
];

/** A policy of `types`, which go to port 80 of this machine unless they say otherwise. */
export function policyOf(types, more = {}) {
  const s = Object.entries(types).map(([name, type]) => ({
    [name]: { endpoint: "localhost", port: 80, ...type },
  }));
  return parsePolicy({ retry: RETRY, s, ...more });
}

/** A test of client streams on the in-memory network, whose clock moves only when it is told to. */
export function testStreams(name, fn, networkOptions = {}) {
  Deno.test(name, async () => {
    const errors = [];
    const logs = [];
    await using network = new MemoryNetwork({
      onError: (error) => errors.push(error),
      log: (_level, line) => logs.push(line),
      ...networkOptions,
    });
    const { context } = network;
    const start = context.now();
    await within(
      20_000,
      fn({
        ...{ network, context, errors, logs },
        streams: (types, more, options) =>
          createStreams({ context, protocols, policy: policyOf(types, more), ...options }),
        /** Serves both versions of HTTP. The array gets each request, with its `content`. */
        async http(answer, options) {
          const requests = [];
          const fetch = async (request, info) => {
            const { pathname, search } = new URL(request.url);
            const headers = Object.fromEntries(request.headers);
            const { method } = request;
            const seen = { method, target: pathname + search, headers, at: context.now() - start };
            seen.port = info.remoteAddr?.port;
            seen.content = await request.text();
            requests.push(seen);
            return answer(seen, requests.length);
          };
          await listen({ context, port: 80, roles: [h2({ fetch }), h1({ fetch })], ...options });
          return requests;
        },
        /** Makes a stream that notes its `states`, each also with its time in `timeline`. */
        watch(streams, type, options = {}) {
          const noted = { states: [], timeline: [], details: {} };
          const stream = streams.create(type, {
            ...options,
            state(stream, state, detail) {
              noted.states.push(state);
              noted.timeline.push(`${context.now() - start} ${state}`);
              noted.details[state] = detail;
              options.state?.(stream, state, detail);
            },
          });
          return { stream, ...noted };
        },
      }),
    );
    assert.deepEqual(errors, []);
  });
}
