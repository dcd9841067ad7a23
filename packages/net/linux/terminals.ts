import type {
  Adopt,
  Process,
  ProcessOptions,
  TerminalOptions,
  TerminalProcess,
  WindowSize,
} from "@netrole/core/internal";
import { descriptorCalls, openPty, setTerminalModes, setWindowSize } from "@netrole/sys/internal";
import { adoptChannel } from "../channel.ts";
import { type PolledChannel, polledChannel } from "./polled_channel.ts";
import type { Poller } from "./poller.ts";

/**
 * The runtime can start a child in a session of its own, but not on a descriptor of ours. A session
 * leader takes the first terminal that it opens as its controlling one, so sh opens it and then
 * becomes the program. The path and the command are arguments, never part of this text.
 */
const ATTACH = 'exec 0<>"$1" 1>&0 2>&0; shift; exec "$@"';

/** The `terminals` capability, on top of `spawn`, which is the `processes` one. */
export async function spawnOnTerminal(
  poller: Poller,
  spawn: (options: ProcessOptions, adopt: Adopt) => Promise<Process>,
  options: TerminalOptions,
  adopt: Adopt,
): Promise<TerminalProcess> {
  const { close } = descriptorCalls();
  const { master, slave, path } = openPty();
  const resize = ({ rows, columns, width, height }: WindowSize): void =>
    setWindowSize(master, [rows, columns, width, height]);
  let child: Process;
  try {
    resize(options.size);
    setTerminalModes(slave, options.modes);
    const args = ["-c", ATTACH, "sh", path, options.command, ...options.args];
    child = await spawn({ ...options, command: "/bin/sh", args }, adopt);
  } catch (error) {
    close(master);
    close(slave);
    throw error;
  }
  for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.abort();

  let channel: PolledChannel;
  try {
    channel = polledChannel(poller, master);
  } catch (error) {
    close(slave);
    child.kill("SIGKILL");
    throw error;
  }
  const terminal = adoptChannel({
    ...channel,
    // The slave is held until now, as the master fails with EIO whenever nobody has it open.
    close(orderly: boolean): void {
      channel.close(orderly);
      close(slave);
    },
  }, adopt);
  terminal.establish();
  // A job left in the background may hold the terminal for ever.
  child.exited.then(channel.endWhenEmpty);
  return {
    pid: child.pid,
    terminal,
    exited: child.exited,
    kill: child.kill,
    setRef: child.setRef,
    resize: (size) => void (terminal.state !== "closed" && resize(size)),
  };
}
