import { type Stats, statSync } from "node:fs";
import process from "node:process";
import { type ExitStatus, UsageError } from "@netrole/core";
import { checkOptions, is, Loop, type Rules } from "@netrole/core/internal";
import { isGranted } from "@netrole/net/internal";
import type { Session, SshHandlers } from "./api.ts";

/** Options for {@linkcode systemShell}. */
export interface SystemShellOptions {
  /** The shell, which must take `-c` and `-l`. @default `SHELL`, or else /bin/sh */
  shell?: string;
  /** Where sessions start. @default `HOME` if there is such a folder, or else this process's */
  cwd?: string;
  /** More variables for every session. */
  env?: Readonly<Record<string, string>>;
}

const RULES: Rules<SystemShellOptions> = { shell: is.string, cwd: is.string, env: is.object };

/** The rest of this process's environment may hold its secrets. */
const INHERITED = ["HOME", "USER", "LOGNAME", "PATH", "LANG", "TZ"];

/**
 * Handlers that run commands and login shells as this process's user, whatever name the client
 * gave. A terminal is refused on a driver that has no pseudo-terminals.
 */
export function systemShell(
  options: SystemShellOptions = {},
): Required<Pick<SshHandlers, "exec" | "shell" | "pty">> {
  checkOptions("systemShell", options, RULES);
  const shell = options.shell ?? (process.env.SHELL || "/bin/sh");
  if (shell.startsWith("/") && !mayBe(shell, (stats) => stats.isFile())) {
    throw new UsageError("invalid_option", `There is no shell at ${shell}.`);
  }
  const env: Record<string, string> = { PATH: "/usr/local/bin:/usr/bin:/bin", SHELL: shell };
  for (const name of INHERITED) if (process.env[name]) env[name] = process.env[name];
  Object.assign(env, options.env);
  const hasHome = (): boolean => mayBe(env.HOME, (stats) => stats.isDirectory());
  const cwd = options.cwd ?? (env.HOME && hasHome() ? env.HOME : undefined);

  const run = (session: Session, args: string[]): Promise<ExitStatus> =>
    session.spawn(shell, { args, cwd, env });
  return {
    // After "--", a command that starts with a dash is still a command.
    exec: (session, command) =>
      run(session, /^[-+]/.test(command) ? ["-c", "--", command] : ["-c", command]),
    shell: (session) => run(session, ["-l"]),
    pty: ({ client }) => Loop.of(client.context).io.capabilities?.terminals !== undefined,
  };
}

/** Running a shell needs no permission to read, so without that the path is taken on trust. */
function mayBe(path: string, fits: (stats: Stats) => boolean): boolean {
  if (!isGranted({ name: "read", path })) return true;
  try {
    return fits(statSync(path));
  } catch {
    return false;
  }
}
