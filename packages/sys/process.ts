import { check } from "./errno.ts";
import { CLOEXEC, descriptorCalls, lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";
import { Sock } from "./socket.ts";

const PR_SET_PDEATHSIG = 1, SIGKILL = 9;

const libc = lazyLibc({
  open: { parameters: ["buffer", "i32"], result: "i32" },
  prctl: { parameters: ["i32", "u32"], result: "i32" },
  socketpair: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
});

/** Has the kernel kill this process when its parent ends. A change of user or group undoes it. */
export function dieWithParent(): void {
  check("prctl", libc().prctl(PR_SET_PDEATHSIG, SIGKILL));
}

/** Two Unix stream sockets that are connected to each other. */
export function socketPair(): [number, number] {
  const pair = new Int32Array(2);
  check("socketpair", libc().socketpair(Sock.AF_UNIX, Sock.STREAM | CLOEXEC, 0, pair));
  return [pair[0], pair[1]];
}

/** All that followed the program's name, with the runtime's own flags, which `Deno.args` lacks. */
export function commandLine(): string[] {
  const { read, close } = descriptorCalls();
  const fd = check("open", libc().open(cString("/proc/self/cmdline"), CLOEXEC));
  const chunk = new Uint8Array(4096);
  const decoder = new TextDecoder();
  let text = "";
  try {
    for (let count; (count = check("read", read(fd, chunk, chunk.length))) > 0;) {
      text += decoder.decode(chunk.subarray(0, count), { stream: true });
    }
  } finally {
    close(fd);
  }
  return text.split("\0").slice(1, -1);
}
