import assert from "node:assert/strict";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { script } from "../../../tests/support/processes.ts";

/** Runs `attempt` in a process of its own, and gives its error and the descriptors that it left. */
async function outcome(setUp, attempt) {
  await using child = script(`
    import { Loop } from "@netrole/core/internal";
    import { createContext } from "@netrole/net";
    import { descriptorCalls, Epoll, SystemError } from "@netrole/sys/internal";
    const open = () => [...Deno.readDirSync("/proc/self/fd")].filter(({ name }) => {
      try {
        return /^socket:|eventpoll|^\\/dev\\/(pt|zero)/.test(Deno.readLinkSync("/proc/self/fd/" + name));
      } catch {}
    }).length;
    const { io } = Loop.of(createContext({ driver: "linux" }));
    // The runtime opens sockets of its own for the first child and the first signal.
    io.prepareToListen();
    await new Deno.Command("true").output();
    ${setUp};
    const before = open();
    const code = await (async () => ${attempt})().then(() => "none", (error) => error.code);
    console.log(code, open() - before);
    Deno.exit();`);
  const { stdout, stderr } = await child.exited;
  return stdout.trim() + stderr;
}

const FULL = 'Epoll.prototype.add = () => { throw new SystemError("epoll_ctl", 28); }';
const PIPE = "() => ({ establish() {}, abort() {}, receiveEnd() {}, state: 'closed' })";
const ATTEMPTS = {
  listener: 'io.listen({ transport: "tcp", hostname: "127.0.0.1", port: 0 }, { backlog: 1 })',
  device: 'io.capabilities.files("/dev/zero", "read", {})',
  terminal:
    `io.capabilities.terminals({ command: "true", args: [], size: {}, modes: {} }, ${PIPE})`,
  context: 'createContext({ driver: "linux" })',
};

for (const [name, attempt] of Object.entries(ATTEMPTS)) {
  testWith(
    [needs.linux()],
    `a ${name} that epoll has no room for says so, and leaves nothing open`,
    async () => {
      assert.equal(await outcome(FULL, attempt), "ENOSPC 0");
    },
  );
}

testWith(
  [needs.linux()],
  "a closed context puts nothing in the epoll set of a later one",
  async () => {
    const setUp = 'io.stop(); createContext({ driver: "linux" })';
    assert.equal(await outcome(setUp, ATTEMPTS.device), "EBADF 0");
  },
);
