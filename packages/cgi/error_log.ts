import type { Role, Wsi } from "@netrole/core";

/** A longer line is logged in parts. */
const MAX_LINE = 8192;

/** The role of a script's standard error: each line goes to the log, up to a limit. */
export class ErrorLog implements Role<undefined> {
  readonly name = "cgi stderr";
  /** Resolves once the pipe has closed. */
  readonly finished: Promise<void>;
  readonly closed: () => void;
  readonly #log: (line: string) => void;
  readonly #limit: number;
  readonly #decoder = new TextDecoder();
  #size = 0;
  #rest = "";

  constructor(log: (line: string) => void, limit: number) {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#log = log;
    this.#limit = limit;
    this.finished = promise;
    this.closed = () => {
      this.#flush();
      resolve();
    };
  }

  data(_wsi: Wsi, bytes: Uint8Array): number {
    const room = this.#limit - this.#size;
    if (room < 0) return bytes.length;
    this.#size += bytes.length;
    const text = this.#decoder.decode(bytes.subarray(0, room), { stream: true });
    const lines = (this.#rest + text).split(/\r?\n/);
    this.#rest = lines.pop()!;
    for (const line of lines) this.#write(line);
    if (this.#rest.length >= MAX_LINE || bytes.length > room) this.#flush();
    if (bytes.length > room) {
      this.#log(`No more of its standard error is logged: "maxStderr" is ${this.#limit} bytes.`);
    }
    return bytes.length;
  }

  /** A script that is running has until the deadline to finish. */
  drain(): void {}

  #flush(): void {
    this.#write(this.#rest);
    this.#rest = "";
  }

  #write(line: string): void {
    for (let at = 0; at < line.length; at += MAX_LINE) this.#log(line.slice(at, at + MAX_LINE));
  }
}
