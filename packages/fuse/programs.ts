import type { Role } from "@netrole/core";
import { decodeUtf8, type Loop, type Process } from "@netrole/core/internal";
import { startProcess } from "@netrole/net/internal";

/** The most characters that are kept of a program's complaint. */
const MAX_COMPLAINT = 2048;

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

/** Starts a program in `/`, so that it holds no mount busy. */
export function start(loop: Loop, [command, ...args]: string[], env = {}): Promise<Process> {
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
