import { messageOf } from "./errors.ts";

/** How serious a log line is. */
export type LogLevel = "debug" | "info" | "warn" | "error";

/** Where log lines go. `message` is one line, with control characters escaped. */
export type LogSink = (level: LogLevel, message: string, error?: unknown) => void;

const RANK = { debug: 0, info: 1, warn: 2, error: 3, silent: 4 } as const;

function toStandardError(level: LogLevel, message: string, error?: unknown): void {
  const line = `netrole ${level}: ${message}`;
  if (error === undefined) console.error("%s", line);
  else console.error("%s", line, error);
}

/** Keeps a peer's text from starting a new line or steering a terminal. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A levelled log. */
export class Logger {
  /** The least serious level that is written. It may be changed at any time. */
  level: LogLevel | "silent";
  readonly #sink: LogSink;

  /** Makes a log that writes to `sink`, or to standard error. */
  constructor(level: LogLevel | "silent" = "warn", sink: LogSink = toStandardError) {
    this.level = level;
    this.#sink = sink;
  }

  /** Whether a line at `level` would be written. Ask before building a costly one. */
  enabled(level: LogLevel): boolean {
    return RANK[level] >= RANK[this.level];
  }

  /** Logs what only matters while tracing a fault. */
  debug(message: string): void {
    this.#write("debug", message);
  }

  /** Logs an ordinary event. */
  info(message: string): void {
    this.#write("info", message);
  }

  /** Logs something that an operator should look at. */
  warn(message: string): void {
    this.#write("warn", message);
  }

  /** Logs a failure of this program. */
  error(message: string, error?: unknown): void {
    this.#write("error", message, error);
  }

  #write(level: LogLevel, message: string, error?: unknown): void {
    if (!this.enabled(level)) return;
    try {
      this.#sink(level, escapeControls(message), error);
    } catch (second) {
      const line = `${message} (the log's sink threw: ${messageOf(second)})`;
      toStandardError(level, escapeControls(line), error);
    }
  }
}
