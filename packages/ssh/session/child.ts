/** Joins a process to a session, with backpressure both ways. */

import { createLimits, type ExitStatus, type Role, Sul, UsageError, type Wsi } from "@netrole/core";
import { checkOptions, is, Loop, onAbort, type Rules } from "@netrole/core/internal";
import { checkEnvironment, startOnTerminal, startProcess } from "@netrole/net/internal";
import type { SpawnOptions, Terminal } from "../api.ts";
import type { SshSession } from "./session.ts";

const RULES: Rules<SpawnOptions> = { args: is.listOf(is.string), cwd: is.string, env: is.object };
/** A program may ignore its input for ever. The channel's window bounds what waits for it. */
const PIPE_LIMITS = createLimits({ sendTimeout: Infinity });
/** Microseconds from SIGHUP to SIGKILL, for a program whose session has closed. */
const HANGUP_GRACE = 5_000_000;

/** What a session may do to its program. */
export interface Child {
  kill(signal: string): void;
  resize(terminal: Terminal): void;
  /** Closes its standard output, so that it gets SIGPIPE. */
  closeOutput(): void;
}

interface Started extends Child {
  readonly input: Wsi;
  /** Standard output, and standard error where that is apart. */
  readonly outputs: readonly Wsi[];
  readonly exited: Promise<ExitStatus>;
}

const INERT: Child = { kill() {}, resize() {}, closeOutput() {} };

/** `Session.spawn`. */
export async function runChild(
  session: SshSession,
  command: string,
  options: SpawnOptions,
): Promise<ExitStatus> {
  checkOptions("spawn", options, RULES);
  session.signal.throwIfAborted();
  if (session.child) throw new UsageError("invalid_state", "spawn: a program is already running.");
  const early = new Set<string>();
  session.child = { ...INERT, kill: (signal) => early.add(signal) };
  try {
    const { terminal } = session;
    const child = session.child = await start(session, command, options);
    if (session.terminal !== terminal) child.resize(session.terminal!);
    for (const signal of early) child.kill(signal);
    return await attend(session, child);
  } finally {
    session.child = undefined;
  }
}

async function start(session: SshSession, command: string, given: SpawnOptions): Promise<Started> {
  const { terminal, link: { transport: { wsi } } } = session;
  const loop = Loop.of(wsi.context);
  const env = { ...given.env, ...session.env };
  const { remoteAddress: from, localAddress: to } = wsi;
  if (from?.transport === "tcp" && to?.transport === "tcp") {
    env.SSH_CLIENT = `${from.hostname} ${from.port} ${to.port}`;
    env.SSH_CONNECTION = `${from.hostname} ${from.port} ${to.hostname} ${to.port}`;
  }
  if (terminal?.term) env.TERM = terminal.term;
  checkEnvironment("spawn", env);
  const options = { command, args: given.args ?? [], cwd: given.cwd, env, inheritEnv: false };
  if (terminal) {
    const child = await startOnTerminal(loop, {
      ...options,
      size: terminal,
      modes: terminal.modes,
    });
    return { ...INERT, ...child, input: child.terminal, outputs: [child.terminal] };
  }
  const { stdin, stdout, stderr, exited, kill } = await startProcess(loop, options);
  const closeOutput = (): void => stdout.abort();
  return { ...INERT, input: stdin, outputs: [stdout, stderr], exited, kill, closeOutput };
}

async function attend(session: SshSession, child: Started): Promise<ExitStatus> {
  const { input, output } = session;
  const pipes = [...new Set([child.input, ...child.outputs])];
  let unsent = 0;
  const credit = (): void => {
    input.credit(unsent);
    unsent = 0;
  };
  const role: Role<{ stderr: boolean; done(): void }> = {
    name: "ssh-child",
    data(wsi, bytes) {
      if (output.write(bytes, wsi.data.stderr) === "congested") wsi.pause();
      return bytes.length;
    },
    writable: credit,
    end: (wsi) => wsi.abort(),
    // The session decides when its program ends.
    drain() {},
    closed(wsi) {
      if (wsi === child.input) credit();
      wsi.data.done();
    },
  };
  const drained = pipes.map((wsi) => {
    const { promise, resolve } = Promise.withResolvers<void>();
    wsi.limits = PIPE_LIMITS;
    wsi.become(role, { stderr: wsi === child.outputs[1], done: resolve });
    return child.outputs.includes(wsi) && wsi.state !== "closed" ? promise : undefined;
  });
  output.onRoom = () => child.outputs.forEach((wsi) => wsi.resume());

  let running = true;
  const killer = new Sul(session.client.context.scheduler, () => child.kill("SIGKILL"));
  const exited = child.exited.finally(() => {
    running = false;
    killer.cancel();
  });
  const hangUp = (): void => {
    for (const wsi of pipes) wsi.abort();
    if (!running) return;
    child.kill("SIGHUP");
    killer.schedule(HANGUP_GRACE);
  };
  const forget = onAbort(session.signal, hangUp);
  let restore: (() => void) | undefined;
  try {
    restore = input.divert({
      write(bytes) {
        unsent += bytes.length;
        if (child.input.write(bytes) !== "congested") credit();
      },
      // A terminal has no end of input but the character that its user types.
      end: () => void (session.terminal ?? child.input.end()),
    });
    await Promise.all(drained);
    return await exited;
  } finally {
    forget();
    restore?.();
    output.onRoom = undefined;
    hangUp();
  }
}
