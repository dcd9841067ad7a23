import type { Connection } from "./connection.ts";
import type { DatagramBinding, DatagramOptions } from "./datagrams.ts";
import type { Adopt, Driver } from "./driver.ts";
import { UsageError } from "./errors.ts";

/** How a file is opened. `write` empties a regular file first; it and `append` create one. */
export type FileMode = "read" | "write" | "append" | "read-write";

/** The line settings of a serial device. One that is left out stays as it is. */
export interface SerialSettings {
  /** Bits per second, in both directions. */
  baudRate?: number;
  /** Bits in a character. */
  dataBits?: 5 | 6 | 7 | 8;
  /** Stop bits after each character. */
  stopBits?: 1 | 2;
  /** The parity bit. */
  parity?: "none" | "even" | "odd";
  /** Whether the RTS and CTS lines hold the sender back. */
  flowControl?: "none" | "hardware";
}

/** What to run. No shell is involved. */
export interface ProcessOptions {
  /** The program: a path, or a name to look up in `PATH`. */
  readonly command: string;
  /** Its arguments, without its own name. */
  readonly args: readonly string[];
  /** The folder that it starts in, or else this process's. */
  readonly cwd: string | undefined;
  /** Its environment variables. */
  readonly env: Readonly<Record<string, string>>;
  /** Whether `env` adds to this process's environment, rather than being the whole of it. */
  readonly inheritEnv: boolean;
}

/** How a process ended. */
export interface ExitStatus {
  /** Its exit code, or null if a signal ended it. */
  readonly code: number | null;
  /** The name of that signal, or null. */
  readonly signal: string | null;
}

/** A child process that leads a process group of its own. */
export interface Process {
  /** Its process id, which is also its group's. */
  readonly pid: number;
  /** Its three pipes, each good for one direction, and already established. */
  readonly stdin: Connection;
  /** What it prints. */
  readonly stdout: Connection;
  /** Its diagnostics. */
  readonly stderr: Connection;
  /** Resolves once it has ended and been reaped. It never rejects. */
  readonly exited: Promise<ExitStatus>;
  /** Signals the whole group. One that has already gone is no error. */
  kill(signal: string): void;
  /** Sets whether it keeps this process alive. */
  setRef(ref: boolean): void;
}

/** A terminal's size in characters, and in pixels or 0. */
export interface WindowSize {
  /** Characters across. */
  readonly columns: number;
  /** Characters down. */
  readonly rows: number;
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
}

/** What to run on a new pseudo-terminal. */
export interface TerminalOptions extends ProcessOptions {
  /** The size that it starts with. */
  readonly size: WindowSize;
  /** Characters and flags by their names in termios(3). The rest keep the system's defaults. */
  readonly modes: Readonly<Record<string, number>>;
}

/** A child process that leads a session on a pseudo-terminal. */
export interface TerminalProcess extends Omit<Process, "stdin" | "stdout" | "stderr"> {
  /** The master, already established. It ends after the child does, and closing it hangs up. */
  readonly terminal: Connection;
  /** Changes the size, and so sends SIGWINCH. */
  resize(size: WindowSize): void;
}

/**
 * What a driver may offer beyond listening and connecting. Each call fails with the system's own
 * error. The connection for a descriptor or a file is for the caller to establish.
 */
export interface Capabilities {
  /** Opens a UDP socket. */
  datagrams(options: DatagramOptions): Promise<DatagramBinding>;
  /** Takes over an open descriptor. If it throws, the descriptor is still the caller's. */
  descriptors(fd: number, adopt: Adopt): Connection;
  /** Opens a file, FIFO or device. A terminal is put in raw mode. */
  files(path: string, mode: FileMode, serial: SerialSettings, adopt: Adopt): Connection;
  /** Calls `listener` for each delivery of a signal. Returns the call that stops that. */
  signals(name: string, listener: () => void): () => void;
  /** Starts a child process. */
  processes(options: ProcessOptions, adopt: Adopt): Promise<Process>;
  /** Starts a child process on a new pseudo-terminal. */
  terminals(options: TerminalOptions, adopt: Adopt): Promise<TerminalProcess>;
}

/** One of the driver's capabilities. One that it lacks is refused by name. */
export function capability<Name extends keyof Capabilities>(
  driver: Driver,
  name: Name,
): Capabilities[Name] {
  const found = driver.capabilities?.[name];
  if (found) return found;
  const message = `The ${driver.name} driver has no "${name}" capability. ` +
    "Use a context on another driver.";
  throw new UsageError("unsupported", message);
}
