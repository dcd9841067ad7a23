import { encodeUtf8, type Loop, messageOf } from "@netrole/core/internal";
import { isGranted } from "./permission.ts";
import { SystemDriver } from "./system_driver.ts";

const SHELL = "/bin/sh";
/** Keeps the list of groups that its input gives, and kills those that are left when that ends. */
const SCRIPT = `trap '' HUP INT TERM; all=' '
while read -r change id; do
  if [ "$change" = + ]; then all="$all$id "; else all="\${all%% $id *} \${all#* $id }"; fi
done
for id in $all; do kill -s KILL -- "-$id"; done`;

const guards = new WeakMap<Loop, OrphanGuard>();

/**
 * Has the process group that `pid` leads killed if this process dies before `finished` resolves.
 * Nothing of ours runs after SIGKILL, so that is left to one shell for each context. It does
 * nothing off Deno, on Windows, or where the shell may not be run.
 */
export function guardGroup(loop: Loop, pid: number, finished: Promise<void>): void {
  if (!guards.has(loop)) {
    if (typeof Deno === "undefined" || Deno.build.os === "windows") return;
    if (!(loop.io instanceof SystemDriver) || !isGranted({ name: "run", command: SHELL })) return;
    guards.set(loop, new OrphanGuard(loop));
  }
  guards.get(loop)!.watch(pid, finished);
}

class OrphanGuard {
  readonly #loop: Loop;
  #input: WritableStreamDefaultWriter<Uint8Array> | undefined;
  #watched = 0;

  constructor(loop: Loop) {
    this.#loop = loop;
    try {
      const shell = new Deno.Command(SHELL, {
        args: ["-c", SCRIPT, "netrole-orphan-guard"],
        clearEnv: true,
        cwd: "/",
        detached: true,
        stdin: "piped",
        stdout: "null",
        stderr: "null",
      }).spawn();
      shell.unref();
      this.#input = shell.stdin.getWriter();
    } catch (error) {
      this.#fail(error);
    }
    loop.signal.addEventListener("abort", () => this.#closeIfDone());
  }

  async watch(pid: number, finished: Promise<void>): Promise<void> {
    this.#watched++;
    this.#tell(`+ ${pid}\n`);
    await finished;
    this.#watched--;
    this.#tell(`- ${pid}\n`);
    this.#closeIfDone();
  }

  #tell(line: string): void {
    this.#input?.write(encodeUtf8(line)).catch((error) => this.#input && this.#fail(error));
  }

  #closeIfDone(): void {
    if (this.#watched > 0 || !this.#loop.signal.aborted) return;
    this.#input?.close().catch(() => {});
    this.#input = undefined;
  }

  #fail(error: unknown): void {
    this.#input = undefined;
    this.#loop.log.warn(`Scripts would outlive a kill of this process: ${messageOf(error)}`);
  }
}
