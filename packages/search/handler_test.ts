import assert from "node:assert/strict";
import { Worker } from "node:worker_threads";
import { createContext } from "@netrole/net";
import { scratch } from "../../tests/support/processes.ts";
import { searchHandler, writeIndex } from "./mod.ts";

async function site(options) {
  const stack = new AsyncDisposableStack();
  const index = `${stack.use(scratch()).path}/index`;
  const reported = [];
  const onError = (error) => reported.push(error.message);
  const context = stack.use(await createContext({ driver: "portable", onError }));
  const handler = stack.use(searchHandler({ index, context, ...options }));
  return {
    handler,
    reported,
    get: (query, init) => handler.fetch(new Request(`http://localhost/x${query}`, init)),
    async put(text) {
      const writer = writeIndex(index);
      await writer.add("a", text);
      writer.commit();
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("the handler answers from whichever index is there now", async () => {
  await using it = await site({ title: "<b>" });
  const missing = await it.get("?q=a");
  assert.deepEqual([missing.status, (await missing.json()).code], [503, "no_index"]);
  for (const word of ["walrus", "wombat"]) {
    await it.put(word);
    assert.deepEqual(await (await it.get("?complete=w")).json(), [{ word, count: 1 }]);
    assert.equal((await (await it.get("?q=w*")).json()).files[0].lines[0].text, word);
  }
  assert.equal((await it.get(`?q=${"a".repeat(1025)}`)).status, 400);
  assert.equal((await it.get("", { method: "POST" })).status, 405);
  assert.doesNotMatch(await (await it.get("")).text(), /<b>/);
  await it.handler.close();
  assert.equal((await it.get("?q=a")).status, 503);
});

Deno.test("a full queue refuses, and a request that is given up frees its place", async () => {
  await using it = await site({ maxQueued: 1 });
  await it.put("a");
  const gone = new AbortController();
  const replies = [it.get("?q=a"), it.get("?q=a", { signal: gone.signal }), it.get("?q=a")];
  gone.abort();
  replies.push(it.get("?q=a"));
  assert.deepEqual((await Promise.all(replies)).map(({ status }) => status), [200, 499, 503, 200]);
});

Deno.test("a query past its time is answered 503", async () => {
  // No Worker starts within a microsecond.
  await using it = await site({ timeout: 0.001 });
  await it.put("a");
  assert.equal((await (await it.get("?q=a")).json()).code, "timeout");
});

Deno.test("a Worker that dies fails its one query, and another takes the rest", async () => {
  await using it = await site();
  await it.put("a");
  assert.equal((await it.get("?q=a")).status, 200);
  const { postMessage } = Worker.prototype;
  Worker.prototype.postMessage = function () {
    Worker.prototype.postMessage = postMessage;
    this.terminate();
  };
  const replies = await Promise.all([it.get("?q=a"), it.get("?q=a")]);
  assert.deepEqual(replies.map(({ status }) => status), [500, 200]);
  assert.match(it.reported.join(), /^The search thread ended/);
});
