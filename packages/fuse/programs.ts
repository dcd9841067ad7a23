import type { Role } from "@netrole/core";
import { decodeUtf8, type Loop, type Process } from "@netrole/core/internal";
import { startProcess } from "@netrole/net/internal";
import { effectiveUid } from "@netrole/sys/internal";

/** The most characters that are kept of a program's complaint. */
const MAX_COMPLAINT = 2048;

/**
 * Waits for its input to end, which the kernel sees to however this process goes. statfs(2) is never
 * cached, so it fails on a mount that nobody serves, and spares whatever else is there by now.
 */
const WATCHDOG = `trap '' HUP INT QUIT TERM PIPE
read -r _ || stat -f -- "$1" || { shift; exec "$@"; }`;

interface Complaint {
  text: string;
  done(text: string): void;
}

const COLLECT: Role<Complaint> = {
  name: "fusermount",
  data({ data }, bytes): number {
    data.text = (data.text + decodeUtf8(bytes, 0, bytes.length)).slice(0, MAX_COMPLAINT);
    return bytes.length;
  },
  drain(): void {},
  closed: ({ data }) => data.done(data.text.trim()),
};

function start(loop: Loop, [command, ...args]: string[], env = {}): Promise<Process> {
  return startProcess(loop, { command, args, env, cwd: "/", inheritEnv: true });
}

/** Runs fusermount3, which has started by the time this returns. It gives its complaint, if it fails. */
export async function fusermount(
  loop: Loop,
  args: string[],
  env: Record<string, string> = {},
): Promise<string | undefined> {
  const child = await start(loop, ["fusermount3", ...args], env);
  child.stdin.abort();
  child.stdout.abort();
  const text = await new Promise<string>((done) =>
    child.stderr.become(COLLECT, { text: "", done })
  );
  const { code } = await child.exited;
  if (code !== 0) return text || `fusermount3 exited with ${code}.`;
  // It warns of an option that it drops, such as suid for one who is not root.
  if (text) loop.log.warn(text);
}

/** Ends a watchdog. With `check`, it first unmounts the mountpoint if nobody serves that. */
export type Dismiss = (check: boolean) => Promise<void>;

/** Starts the process that unmounts `mountpoint` if this one dies. It keeps this one's privileges. */
export async function startWatchdog(loop: Loop, mountpoint: string): Promise<Dismiss> {
  const unmount = effectiveUid() === 0 ? ["umount", "-l"] : ["fusermount3", "-u", "-z"];
  const script = ["/bin/sh", "-c", `exec >/dev/null 2>&1\n${WATCHDOG}`, "fuse-watchdog"];
  const child = await start(loop, [...script, mountpoint, ...unmount, mountpoint]);
  child.stdout.abort();
  child.stderr.abort();
  child.stdin.unref();
  child.setRef(false);
  return async (check) => {
    child.setRef(true);
    if (!check) child.stdin.write(Uint8Array.of(10));
    child.stdin.close(undefined, { linger: false });
    await child.exited;
  };
}
