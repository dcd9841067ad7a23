import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import process from "node:process";
import { Readable, Writable } from "node:stream";
import type { ExitStatus, Logger } from "@netrole/core";
import type { Adopt, Connection, Process, ProcessOptions } from "@netrole/core/internal";
import { adoptChannel } from "../channel.ts";
import { isGranted } from "../permission.ts";
import { streamChannel, type StreamPair } from "../stream_channels.ts";
import { signalNumber } from "./signals.ts";

/** A child as either runtime gives it. */
interface Child {
  readonly pid: number;
  readonly stdin: WritableStream<Uint8Array>;
  readonly stdout: ReadableStream<Uint8Array>;
  readonly stderr: ReadableStream<Uint8Array>;
  readonly status: Promise<ExitStatus>;
  kill(signal: Deno.Signal): void;
  ref(): void;
  unref(): void;
}

/** Signals the group that `pid` leads. It returns false if it has no way to. */
export type KillGroup = (pid: number, signal: string, reaped: boolean) => boolean;

/** Windows has no process groups, and there this would open a console instead. */
const detached = process.platform !== "win32";

/**
 * The `processes` capability. The runtime starts and reaps the child on every driver: it checks its
 * own permission for the command, and it would race anyone else for SIGCHLD.
 */
export async function spawnProcess(
  options: ProcessOptions,
  adopt: Adopt,
  log: Logger,
  killGroup: KillGroup = killGroupPortably,
): Promise<Process> {
  const child = typeof Deno === "undefined" ? await spawnOnNode(options) : spawnOnDeno(options);
  const pipe = (pair: StreamPair): Connection => {
    const wsi = adoptChannel(streamChannel(pair), adopt);
    wsi.establish();
    return wsi;
  };
  let running = true;
  return {
    pid: child.pid,
    stdin: pipe({ writable: child.stdin }),
    stdout: pipe({ readable: child.stdout }),
    stderr: pipe({ readable: child.stderr }),
    exited: child.status.then(({ code, signal }) => {
      running = false;
      return { code: signal ? null : code, signal };
    }),
    kill(signal: string): void {
      signalNumber(signal);
      if (killGroup(child.pid, signal, !running) || !running) return;
      if (detached) {
        log.warn(
          `Only ${options.command} itself got ${signal}, and not its process group: ` +
            "that needs --allow-run with no list, or the Linux driver.",
        );
      }
      child.kill(signal as Deno.Signal);
    },
    setRef: (ref) => ref ? child.ref() : child.unref(),
  };
}

function killGroupPortably(pid: number, signal: string): boolean {
  if (!detached || !isGranted({ name: "run" })) return false;
  try {
    process.kill(-pid, signal);
  } catch {
    // The whole group has gone.
  }
  return true;
}

// Deno's `node:child_process` would need --allow-env as well.
function spawnOnDeno({ command, args, cwd, env, inheritEnv }: ProcessOptions): Child {
  const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
  const settings = { args: [...args], cwd, env, clearEnv: !inheritEnv, detached, ...pipes };
  return new Deno.Command(command, settings).spawn();
}

async function spawnOnNode(options: ProcessOptions): Promise<Child> {
  const env = options.inheritEnv ? { ...process.env, ...options.env } : options.env;
  const child = spawn(options.command, options.args, { cwd: options.cwd, env, detached });
  const status = new Promise<ExitStatus>((resolve) => {
    child.once("exit", (code, signal) => resolve({ code, signal }));
  });
  await once(child, "spawn");
  const handles = [child, ...[child.stdin, child.stdout, child.stderr] as Socket[]];
  return {
    pid: child.pid!,
    stdin: Writable.toWeb(child.stdin),
    stdout: Readable.toWeb(child.stdout) as ReadableStream<Uint8Array>,
    stderr: Readable.toWeb(child.stderr) as ReadableStream<Uint8Array>,
    status,
    kill: (signal) => void child.kill(signal as NodeJS.Signals),
    ref: () => handles.forEach((handle) => handle.ref()),
    unref: () => handles.forEach((handle) => handle.unref()),
  };
}
