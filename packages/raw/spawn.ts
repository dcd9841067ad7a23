import type { Context, ExitStatus } from "@netrole/core";
import { checkOptions, is, Loop, onAbort, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { checkEnvironment, startProcess } from "@netrole/net/internal";
import { RawSocket } from "./raw_socket.ts";
import type { Socket } from "./socket.ts";
import { configure, SOCKET_RULES, type SocketOptions } from "./socket_options.ts";

/** Options for {@linkcode spawn}. */
export interface SpawnOptions<Out = Uint8Array, Err = Uint8Array> {
  /** Its arguments. No shell sees them. @default none */
  args?: readonly string[];
  /** Its working folder. @default this process's */
  cwd?: string;
  /** Variables to add to its environment. @default none */
  env?: Readonly<Record<string, string>>;
  /** Give it `env` alone, and nothing of this process's. @default false */
  clearEnv?: boolean;
  /** The framing, handlers and limits of its standard input. */
  stdin?: SocketOptions<unknown>;
  /** The framing, handlers and limits of its standard output. */
  stdout?: SocketOptions<Out>;
  /** The framing, handlers and limits of its standard error. */
  stderr?: SocketOptions<Err>;
  /** The context to run on. Closing it kills the process group. @default the thread's own */
  context?: Context;
  /** Kills the process group when it aborts. */
  signal?: AbortSignal;
}

/** A child process in a process group of its own. Disposing it kills the group if it still runs. */
export interface ChildProcess<Out = Uint8Array, Err = Uint8Array> extends AsyncDisposable {
  /** Its process id, which is its group's too. */
  readonly pid: number;
  /** Its standard input. `end` closes it. */
  readonly stdin: Socket<unknown>;
  /** Its standard output. The child waits once this is full, until it is read. */
  readonly stdout: Socket<Out>;
  /** Its standard error. The child waits once this is full, until it is read. */
  readonly stderr: Socket<Err>;
  /** Resolves once it has ended and been reaped. Its output may still be on the way. */
  readonly exited: Promise<ExitStatus>;
  /** Signals its whole group, unless it has exited. The default is `SIGTERM`. */
  kill(signal?: string): void;
  /** Lets it keep this process alive, as it does by default. */
  ref(): void;
  /** Lets this process exit while it runs. */
  unref(): void;
}

const RULES: Rules<SpawnOptions> = {
  args: is.listOf(is.string),
  cwd: is.string,
  env: is.object,
  clearEnv: is.boolean,
  stdin: is.object,
  stdout: is.object,
  stderr: is.object,
  context: is.object,
  signal: is.object,
};

/** Starts a program, with its three pipes as sockets. It rejects with a `ConnectionError`. */
export async function spawn<Out = Uint8Array, Err = Uint8Array>(
  command: string,
  options: SpawnOptions<Out, Err> = {},
): Promise<ChildProcess<Out, Err>> {
  checkOptions("spawn", options, RULES);
  const { args = [], cwd, env = {}, clearEnv, signal } = options;
  checkEnvironment("spawn", env);
  const configOf = <Message>(name: string, pipe: SocketOptions<Message> = {}) => {
    checkOptions(`spawn: "${name}"`, pipe, SOCKET_RULES);
    return configure(pipe, "client");
  };
  const input = configOf("stdin", options.stdin);
  const output = configOf("stdout", options.stdout);
  const errors = configOf("stderr", options.stderr);
  const loop = Loop.of(options.context ?? defaultContext());
  signal?.throwIfAborted();
  const process = await startProcess(loop, { command, args, cwd, env, inheritEnv: !clearEnv });
  const stdin = new RawSocket(process.stdin, input);
  const stdout = new RawSocket(process.stdout, output);
  const stderr = new RawSocket(process.stderr, errors);
  let running = true;
  // Once the leader has been reaped, the group's number may be given to a stranger.
  const kill = (name = "SIGTERM"): void => void (running && process.kill(name));
  const forgets = [signal, loop.signal].map((ender) => onAbort(ender, () => kill("SIGKILL")));
  const exited = process.exited.then((status) => {
    running = false;
    for (const forget of forgets) forget();
    stdin.close();
    return status;
  });
  const dispose = async (): Promise<void> => {
    kill("SIGKILL");
    await exited;
    await Promise.all([stdout.close(), stderr.close()]);
  };
  return {
    pid: process.pid,
    stdin,
    stdout,
    stderr,
    exited,
    kill,
    ref: () => process.setRef(true),
    unref: () => process.setRef(false),
    [Symbol.asyncDispose]: dispose,
  };
}
