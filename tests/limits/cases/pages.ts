import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { connect, serve } from "@netrole/h1";
import { mounts, reverseProxy } from "@netrole/mounts";
import { SERVED, times } from "../trial.ts";

/** What one packet brings. Work that grew with the tag at each read would pass the cap on time. */
const READ = 1400;
/** The limit is checked once for each piece of the page. */
const SLACK = 256 * 1024;

/** What becomes of a page that is one tag of `length` bytes, which starts with `attributes`. */
async function relay(length, attributes = "") {
  const errors = [], onError = (error) => errors.push(error);
  await using network = new MemoryNetwork({ chunkSize: READ, capacity: READ, onError });
  const { context } = network;
  const page = `<a ${attributes} href="/b" title="`.padEnd(length - 2, "a") + '">';
  const headers = { "content-type": "text/html" };
  const origin = await serve({ context, port: 0, fetch: () => new Response(page, { headers }) });
  const fetch = mounts({ "/app": reverseProxy(`http://127.0.0.1:${origin.port}`, { context }) });
  const { port } = await serve({ context, port: 0, fetch });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  try {
    const text = await (await client.fetch("/app/")).text();
    return text === page.replace("/b", "/app/b") ? SERVED : text.slice(0, 100);
  } catch (error) {
    return `cut: ${errors[0]?.code ?? error}`;
  }
}

export default {
  async "mounts: A tag whose links are rewritten"(figure) {
    // Short attributes and candidates, where an object for each would pass the cap on memory.
    const names = times(figure / 12 | 0, (index) => `_${index.toString(36)}`).join(" ");
    const dense = `${names} srcset="${"c, ".repeat(figure / 8)}"`;
    assert.equal(await relay(figure, dense), SERVED);
    for (const load of [figure + SLACK, 2 * figure]) {
      assert.equal(await relay(load), "cut: too_large");
    }
  },
};
