import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { adapterServer, connectAdapter, providerServer } from "@netrole/webfuse/legacy";
import { connect, serve } from "@netrole/ws";
import { call, fails } from "../../support/webfuse.ts";
import { SERVED, size, times, watch, whole } from "../trial.ts";

/** Few enough names for a listing to fit a message. */
const FOLDER = 2 ** 17;

/** What an adapter's server answers when `method` is called with each of `calls`, and its close. */
async function ask(method, calls, options, { context, network }) {
  const protocol = adapterServer({ context, attach() {}, ...options });
  const { port } = await serve({ ...protocol, context, port: 0 });
  const answers = [];
  const message = (_, text) => void answers.push(JSON.parse(text));
  const protocols = [protocol.name];
  const socket = await connect(`ws://127.0.0.1:${port}`, { context, protocols, message });
  const closed = watch(socket.closed.then(({ code }) => code));
  calls.forEach((params, id) => socket.send(JSON.stringify({ method, params, id })));
  await network.idle();
  return { answers, code: closed() };
}

export default {
  "webfuse: Filesystems of an older connection": size(/^EBUSY$/, async (n, tools) => {
    const { answers } = await ask("add_filesystem", times(n, (it) => [`fs${it}`]), {}, tools);
    return answers.find(({ error }) => error)?.error.message ?? whole(answers.length, n);
  }),
  // The last of the `n` logins is right, so it is the figure's own wrong one that closes.
  "webfuse: Wrong logins of an older connection": size(/^1008$/, async (n, tools) => {
    const authenticators = { pin: ({ pin }) => pin === String(n - 1) };
    const logins = times(n, (it) => ["pin", { pin: String(it) }]);
    const { answers, code } = await ask("authenticate", logins, { authenticators }, tools);
    return answers[n - 1]?.result ? SERVED : code;
  }),
  // One connection meets every load, as a million paths take seconds to name.
  async "webfuse: Paths that an older provider names"(figure) {
    await using network = new MemoryNetwork();
    const { context } = network;
    // A folder's name ends with the number of its files.
    const readdir = (path) => times(Number(path.split("-")[1]), (it) => it.toString(36));
    const filesystems = { pc: { getattr: () => ({ mode: 0o40755 }), readdir } };
    const { port } = await serve({ ...providerServer({ context, filesystems }), context, port: 0 });
    const { filesystem } = await connectAdapter(`ws://127.0.0.1:${port}`, { context, name: "pc" });
    const list = (name, count) => filesystem.readdir(`/${name}-${count}`, undefined, call);
    await fails(() => list("huge", 2 * figure), "EIO");
    // So far the root and that folder have been named. Each folder is a path beside its files.
    for (let left = figure - 2; left > 0; left -= FOLDER) {
      const count = Math.min(left, FOLDER) - 1;
      assert.equal((await list(left, count)).length, count);
    }
    await fails(() => filesystem.getattr("/more", undefined, call), "EIO");
    await filesystem.getattr(`/huge-${2 * figure}`, undefined, call);
  },
};
