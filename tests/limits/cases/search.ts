import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { Worker } from "node:worker_threads";
import { openIndex, searchHandler, writeIndex } from "@netrole/search";
import { scratch } from "../../support/processes.ts";
import { SERVED, size, times, wait, watch, whole } from "../trial.ts";

/** A folder whose `index` has one file, with `content`. */
async function indexed(content) {
  using stack = new DisposableStack();
  const index = `${stack.use(scratch()).path}/index`;
  using writer = writeIndex(index);
  await writer.add("a", content);
  writer.commit();
  return Object.assign(stack.move(), { index });
}

function linesOf({ index }, query) {
  using reader = openIndex(index);
  return Array.from(reader.lines(query), ({ line }) => line);
}

async function ask(handler) {
  const response = await handler.fetch(new Request("http://localhost/?q=word"));
  const body = await response.json();
  return response.ok ? body : `${response.status} ${body.code}`;
}

export default {
  // Two words match together only if they are in one piece.
  "search: Characters in a line": size(/^in pieces$/, async (n) => {
    using folder = await indexed(`\n${"first".padEnd(n - 4)}last\nnext`);
    const found = ["first", "last", "next"].flatMap((word) => linesOf(folder, word)).join();
    if (found !== "2,2,3") return `found in lines ${found}`;
    return linesOf(folder, "first last").length === 1 ? SERVED : "in pieces";
  }, { far: 4 }),
  "search: File numbers of an index": size(/too_large.*Rebuild/, async (n) => {
    using folder = await indexed("");
    // Numbers count from 0. All but the last of the `n` are used up here, as writing would take hours.
    const database = new DatabaseSync(folder.index);
    database.exec(`UPDATE files SET id = ${n - 2}`);
    database.close();
    using writer = writeIndex(folder.index);
    await writer.add("b", "one\nword");
    writer.commit();
    return whole(linesOf(folder, "word")[0], 2);
  }),
  // Each load takes seconds. A file far above is refused at the same line, so none is tried.
  async "search: Line numbers of a file"(figure) {
    const blank = new Uint8Array(65_536).fill(0x0a);
    async function* lines(count) {
      for (let left = count - 1; left > 0; left -= blank.length) yield blank.subarray(0, left);
      yield "word";
    }
    using folder = await indexed(lines(figure - 1));
    assert.deepEqual(linesOf(folder, "word"), [figure - 1]);
    await assert.rejects(indexed(lines(figure)), { code: "too_large", message: /lines or more/ });
  },
  "search: Matches that a handler looks at": size(/^truncated$/, async (n, { context }) => {
    using folder = await indexed("word\n".repeat(n));
    await using handler = searchHandler({ index: folder.index, context });
    const { truncated, totalMatches } = await ask(handler);
    return truncated && totalMatches < n ? "truncated" : whole(totalMatches, n);
  }, { far: 2 }),
  "search: Queries that wait": size(/^503 queue_full$/, async (n, { context }) => {
    using folder = await indexed("word");
    await using handler = searchHandler({ index: folder.index, context });
    // One more runs.
    const answers = await Promise.all(times(n + 1, () => ask(handler)));
    return answers.find((it) => it.totalMatches !== 1) ?? SERVED;
  }),
  async "search: Wait for a query"(figure) {
    using folder = await indexed("word");
    await using stack = new AsyncDisposableStack();
    // No real query is sure to outlast the virtual clock, so this one never reaches its thread.
    const { postMessage } = Worker.prototype;
    stack.defer(() => void (Worker.prototype.postMessage = postMessage));
    Worker.prototype.postMessage = () => {};
    const start = ({ context }) =>
      watch(ask(stack.use(searchHandler({ index: folder.index, context }))));
    await wait(/^503 timeout$/, start, { late: 0 })(figure);
  },
};
