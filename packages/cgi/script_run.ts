import { type Context, type DrainOptions, Sul } from "@netrole/core";
import { onAbort, type Process, type Resource } from "@netrole/core/internal";
import { ErrorLog } from "./error_log.ts";
import { Refusal } from "./refusal.ts";
import type { ScriptHead } from "./script_head.ts";
import { feed, type Input } from "./script_input.ts";
import { type Answer, type OutputOwner, ScriptOutput } from "./script_output.ts";

/** Microseconds from SIGTERM, which lets a script remove its lock files, to SIGKILL. */
const GRACE = 1_000_000;
/** Microseconds that the end of the output waits to hear whether a signal caused it. */
const VERDICT_WAIT = 100_000;

/** What one run is given. */
export interface RunSettings {
  readonly context: Context;
  readonly input: Input;
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
  readonly timeout: number;
  readonly maxHeaderSize: number;
  readonly maxStderr: number;
  wantsBody(head: ScriptHead): boolean;
  log(line: string): void;
}

/** One run of a script, from its start until it has been reaped and its pipes have closed. */
export class ScriptRun implements OutputOwner, Resource {
  readonly maxHeaderSize: number;
  readonly wantsBody: (head: ScriptHead) => boolean;
  /** Resolves when nothing of it is left. It never rejects. */
  readonly finished: Promise<void>;
  readonly #process: Process;
  readonly #settings: RunSettings;
  readonly #output: ScriptOutput;
  #killed: Promise<void> | undefined;

  constructor(process: Process, settings: RunSettings) {
    const { context, signal, timeout } = settings;
    this.maxHeaderSize = settings.maxHeaderSize;
    this.wantsBody = settings.wantsBody;
    this.#process = process;
    this.#settings = settings;
    const output = this.#output = new ScriptOutput(this);
    const errors = new ErrorLog(settings.log, settings.maxStderr);
    process.stdout.become(output, undefined);
    process.stderr.become(errors, undefined);
    // The script must not take a body that was cut for a whole one, so it gets no end of input.
    feed(process.stdin, settings.input).catch((error) => this.stop(error));

    const deadline = new Sul(context.scheduler, () => {
      this.stop(new Refusal(504, `It was ended after ${timeout} ms. "timeout" sets the limit.`));
    });
    deadline.schedule(timeout * 1000);
    const forget = onAbort(signal, () => output.settled || this.stop());
    this.finished = Promise.all([process.exited, output.finished, errors.finished]).then(
      async ([{ code }]) => {
        deadline.cancel();
        forget();
        if (code && !this.#killed) settings.log(`It exited with code ${code}.`);
        await this.#killed;
        process.stdin.abort();
      },
    );
  }

  get answer(): Promise<Answer> {
    return this.#output.answer;
  }

  stop(error?: unknown): void {
    if (this.#killed) return;
    if (error instanceof Refusal) this.#settings.log(error.message);
    this.#output.fail(error ?? new Refusal(400, "The request was abandoned."));
    this.#process.stdout.resume();
    this.#killed = this.#kill();
  }

  async verdict(): Promise<Refusal | undefined> {
    // A script may close its output and work on, so its exit is only awaited for a moment.
    const status = await this.#within(VERDICT_WAIT, this.#process.exited);
    return status?.signal ? new Refusal(502, `It was ended by ${status.signal}.`) : undefined;
  }

  /** Its context is closing: it has until the deadline to finish. */
  async close({ timeout = 10_000, signal }: DrainOptions = {}): Promise<void> {
    const cut = (): void => this.stop(new Refusal(503, "It was ended, to shut down."));
    const forget = onAbort(signal, cut);
    if (!await this.#within(timeout * 1000, this.finished.then(() => true))) cut();
    await this.finished;
    forget();
  }

  async #kill(): Promise<void> {
    const { stdin, stdout, stderr, exited } = this.#process;
    this.#process.kill("SIGTERM");
    await this.#within(GRACE, Promise.all([exited, this.#output.finished]));
    this.#process.kill("SIGKILL");
    await exited;
    // What has left the group may still hold the pipes.
    for (const pipe of [stdin, stdout, stderr]) pipe.abort();
  }

  #within<Value>(limit: number, promise: Promise<Value>): Promise<Value | void> {
    const { promise: late, resolve } = Promise.withResolvers<void>();
    const sul = new Sul(this.#settings.context.scheduler, resolve);
    sul.schedule(limit);
    return Promise.race([promise, late]).finally(() => sul.cancel());
  }
}
