import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { serialize } from "node:v8";
import { MemoryNetwork } from "@netrole/core/memory";
import { supervise } from "@netrole/server";
import { until } from "../../support/drivers.ts";
import { words } from "../../support/h2.ts";
import { needs } from "../../support/needs.ts";
import { ROOT, scratch } from "../../support/processes.ts";
import { realContextOn } from "../../support/virtual_clock.ts";
import { SERVED, size, watch } from "../trial.ts";

export const missing = [needs.linux(), needs.program("bash")];

const plan = () => ({ endpoints: [] });
const running = (pid) => existsSync(`/proc/${pid}`);

/**
 * A serving process that is far lighter than Deno. It notes its id, gives the reports of
 * `types`, and then stays, as one with connections does, until it is told to drain.
 */
function standIn({ path }, ...types) {
  const reports = types.map((type) => serialize({ type }));
  Deno.writeFileSync(
    `${path}/reports`,
    Buffer.concat(reports.flatMap((it) => [words(it.length), it])),
  );
  const script = `LC_ALL=C; fd=$NETROLE_SUPERVISOR_FD; echo $$ >"$0/pid"; cat "$0/reports" >&$fd
    while read -r -d n -u $fd heard && [[ $heard != *drai ]]; do :; done`;
  return ["bash", "-c", script, path];
}

export default {
  async "server: Wait for a new process"(figure) {
    using folder = scratch();
    await using network = new MemoryNetwork();
    await using context = realContextOn(network);
    const file = `${folder.path}/pid`;
    const outcome = watch(supervise({ context, command: standIn(folder), plan }));
    const pid = await until(() => existsSync(file) && Number(Deno.readTextFileSync(file)));
    // A kill takes real time to show, so it is the call that is watched.
    const { kill } = Deno.ChildProcess.prototype;
    let killed = false;
    using stack = new DisposableStack();
    stack.defer(() => Deno.ChildProcess.prototype.kill = kill);
    Deno.ChildProcess.prototype.kill = function (signal) {
      killed = true;
      kill.call(this, signal);
    };
    await network.advance(figure - 10);
    assert.ok(!killed && !outcome(), "Too early.");
    await network.advance(10);
    assert.match(await until(outcome), /^start_timeout: .*"startTimeout"/);
    assert.ok(killed && !running(pid));
  },
  "server: Old processes with connections": size(/^the oldest drained$/, async (n, { network }) => {
    using folder = scratch();
    const log = [], old = [];
    await using context = realContextOn(network, log);
    const command = standIn(folder, "ready", "retired");
    await using supervisor = await supervise({ context, command, plan });
    while (old.length < n) {
      old.push(supervisor.pid);
      await supervisor.reload();
    }
    const drained = log.filter((line) => line.includes('"maxRetired"')).length;
    await until(() => !old.slice(0, drained).some(running));
    if (!old.slice(drained).every(running)) return "a newer one ended";
    return drained > 0 ? "the oldest drained" : SERVED;
  }, { far: 2 }),
  "server: A supervisor's plan": size(/invalid_argument.*"data"/, async (n, { network }) => {
    await using context = realContextOn(network);
    const command = [Deno.execPath(), "run", "-A", "--quiet", `${ROOT}tests/support/supervised.ts`];
    const plan = () => ({ endpoints: [], data: { text: "a".repeat(n) } });
    await (await supervise({ context, command, plan })).close();
    return SERVED;
  }, { far: 4, slack: 128 }),
};
