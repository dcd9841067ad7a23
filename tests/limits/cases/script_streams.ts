// What goes into a script and comes out of it. Scripts are real processes.

import assert from "node:assert/strict";
import { statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { cgi } from "@netrole/cgi";
import { createContext } from "@netrole/net";
import { spawnProcess } from "../../../packages/net/portable/processes.ts";
import { until } from "../../support/drivers.ts";
import { needs } from "../../support/needs.ts";
import { scratch } from "../../support/processes.ts";
import { SERVED, simulate, size, watch, whole } from "../trial.ts";

function needsRoom() {
  const { bavail, bsize } = statfsSync(tmpdir());
  return bavail * bsize >= 2 ** 31 ? undefined : `${tmpdir()} has less than 2 GiB free`;
}

export const missing = [
  needs.unix() ?? needsRoom(),
  ...["wc", "tr", "head", "cat"].map(needs.program),
];

const HEAD = "printf 'Content-Type: text/plain\\n\\n'";
const PIECE = new Uint8Array(2 ** 20);

/** A shell script's answer to a request, and all that was logged until it had ended. */
async function run(source, init, options) {
  const log = [], context = createContext({ log: (_level, line) => log.push(line) });
  try {
    const fetch = cgi({ context, command: "/bin/sh", args: ["-c", source], ...options });
    const response = await fetch(new Request("http://127.0.0.1/", init), {});
    return { status: response.status, text: await response.text(), log };
  } finally {
    await context.close({ timeout: 60_000 });
  }
}

/** Posts `length` bytes without saying how many, to a script that prints how many it got. */
async function post(length, count, options) {
  function* pieces() {
    for (let left = length; left > 0; left -= PIECE.length) yield PIECE.subarray(0, left);
  }
  const init = { method: "POST", body: ReadableStream.from(pieces()) };
  const { status, text, log } = await run(`${HEAD}; ${count}`, init, options);
  return status === 200 ? whole(Number(text), length) : `${status} ${log}`;
}

export default {
  // The folder is missing, so the first byte that needs a file fails the request.
  "cgi: A body held in memory": size(/^500 .*Cannot spool/, async (n) => {
    using folder = scratch();
    return await post(n, "wc -c", { tempDir: `${folder.path}/missing` });
  }),
  "cgi: A body of unknown length": size(
    /^413 .*maxSpooledBody/,
    (n) => post(n, "echo $CONTENT_LENGTH"),
  ),
  "cgi: Standard error of a run": size(/^\d+ of .*maxStderr/, async (n) => {
    const { log } = await run(`head -c ${n} /dev/zero | tr '\\0' Z >&2; ${HEAD}`);
    const logged = log.join("").replace(/[^Z]/g, "").length;
    return logged === n ? SERVED : `${logged} of ${n}: ${log.at(-1).slice(0, 100)}`;
  }),
  "cgi: Wait for a script": (figure) =>
    simulate(async ({ context, network }) => {
      // A real process, under the virtual clock.
      context.io.capabilities.processes = (options, adopt) =>
        spawnProcess(options, adopt, context.log);
      const fetch = cgi({ context, command: "/bin/sh", args: ["-c", `${HEAD}; exec cat`] });
      const { readable, writable } = new TransformStream(), input = writable.getWriter();
      const init = { method: "POST", body: readable, headers: { "content-length": "2" } };
      const output = (await fetch(new Request("http://127.0.0.1/", init), {})).body.getReader();
      await network.advance(figure - 1);
      input.write(Uint8Array.of(7));
      assert.deepEqual([...(await output.read()).value], [7]);
      const outcome = watch(output.read());
      await network.advance(1);
      assert.match(await until(outcome), /It was ended after/);
      await until(() => context.metrics.counter("cgi_running").value === 0);
    }),
};
