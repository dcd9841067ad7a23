import { readFileSync } from "node:fs";

const libc = Deno.dlopen("libc.so.6", {
  clock_getcpuclockid: { parameters: ["i32", "buffer"], result: "i32" },
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
}).symbols;

/** Milliseconds that a process may take to print what is waited for. */
const PATIENCE = 60_000;

/** A child process that is kept to one core. Disposing it ends it. */
export class Pinned implements AsyncDisposable {
  /** Resolves with all that it printed and that `expect` has not taken, once it has exited. */
  readonly exited: Promise<string>;
  readonly #name: string;
  readonly #process: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  #output = "";
  #running = true;
  #changed = Promise.withResolvers<void>();

  constructor(core: number, command: readonly string[]) {
    this.#name = command.join(" ");
    // taskset becomes the program, so the child's id is the program's.
    this.#process = new Deno.Command("taskset", {
      args: ["--cpu-list", String(core), ...command],
      env: { NO_COLOR: "1", NODE_ENV: "production", DENO_NO_UPDATE_CHECK: "1" },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    this.#input = this.#process.stdin.getWriter();
    const { status, stdout, stderr } = this.#process;
    this.exited = Promise.all([status, this.#collect(stdout), this.#collect(stderr)]).then(() => {
      this.#running = false;
      this.#changed.resolve();
      return this.#output;
    });
  }

  get pid(): number {
    return this.#process.pid;
  }

  /** Waits for `pattern` in either of its outputs, and takes all up to the end of the match. */
  async expect(pattern: RegExp): Promise<RegExpExecArray> {
    const timer = setTimeout(() => this.kill(), PATIENCE);
    try {
      for (;;) {
        const match = pattern.exec(this.#output);
        if (match) {
          this.#output = this.#output.slice(match.index + match[0].length);
          return match;
        }
        if (!this.#running) throw this.#failure(`never printed ${pattern}`);
        await this.#changed.promise;
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** Waits for the line `Listening on URL`, and returns the port. */
  async port(): Promise<number> {
    return Number((await this.expect(/Listening on \S+:(\d+)\S*\n/))[1]);
  }

  /** Asks a program that calls `answerCounts` how many checked replies it has had. */
  async count(): Promise<number> {
    // If it has exited, `expect` says so, with its last words.
    await this.#input.write(Uint8Array.of(0x0a)).catch(() => {});
    return Number((await this.expect(/count (\d+)\n/))[1]);
  }

  /** Seconds of CPU, user and kernel, that all its threads have used, even those that have ended. */
  cpuSeconds(): number {
    const clock = new Int32Array(1);
    const time = new BigInt64Array(2);
    if (libc.clock_getcpuclockid(this.pid, clock) || libc.clock_gettime(clock[0], time)) {
      throw this.#failure("exited");
    }
    return Number(time[0]) + Number(time[1]) / 1e9;
  }

  /** Its resident memory in bytes, counted from its page tables. */
  residentBytes(): number {
    if (!this.#running) throw this.#failure("exited");
    const rollup = readFileSync(`/proc/${this.pid}/smaps_rollup`, "utf8");
    return Number(/^Rss:\s+(\d+) kB/m.exec(rollup)![1]) * 1024;
  }

  kill(signal: Deno.Signal = "SIGKILL"): void {
    try {
      this.#process.kill(signal);
    } catch {
      // It has already exited.
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.kill();
    await this.#input.close().catch(() => {});
    await this.exited;
  }

  async #collect(stream: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<void> {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) {
      this.#output += text;
      this.#changed.resolve();
      this.#changed = Promise.withResolvers();
    }
  }

  #failure(what: string): Error {
    const said = this.#output.trim().slice(0, 600) || "It said nothing.";
    return new Error(`${said}\n(${this.#name} ${what})`);
  }
}
