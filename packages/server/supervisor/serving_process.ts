import { serialize } from "node:v8";
import { type Context, Sul, UsageError } from "@netrole/core";
import { closeDescriptor } from "@netrole/net/internal";
import { setInheritable, socketPair } from "@netrole/sys/internal";
import { Control, CONTROL_VARIABLE, MAX_ORDER, type Order, type Report } from "./control.ts";
import { SupervisorError } from "./errors.ts";

/** Milliseconds that a process gets to answer an order, beyond the time that the order allows. */
const GRACE = 5000;

/** What a serving process is started with. */
export interface Launch {
  readonly command: readonly string[];
  readonly descriptors: ReadonlyMap<string, number>;
  readonly data: unknown;
  readonly startTimeout: number;
}

/** A supervisor's view of one of its children. */
export class ServingProcess {
  readonly pid: number;
  /** Resolves once it serves. If it never does, this rejects once it has gone. */
  readonly ready: Promise<void>;
  /** Resolves with how it ended, in words. */
  readonly exited: Promise<string>;
  /** Resolves if it asks to be replaced. */
  readonly weakened: Promise<void>;
  readonly #retired: Promise<Report | undefined>;
  readonly #context: Context;
  readonly #child: Deno.ChildProcess;
  readonly #control: Promise<Control<Order, Report>>;
  readonly #deadline: Sul;
  #due = Infinity;
  #running = true;

  constructor(context: Context, { command, descriptors, data, startTimeout }: Launch) {
    const start: Order = { type: "start", parent: Deno.pid, descriptors, data };
    if (serialize(start).length > MAX_ORDER) {
      throw new UsageError(
        "invalid_argument",
        `A plan's "data" must be under ${MAX_ORDER} bytes.`,
      );
    }
    const [near, far] = socketPair();
    try {
      this.#child = spawn(command, far, [...descriptors.values()]);
    } catch (error) {
      closeDescriptor(near);
      throw error;
    } finally {
      closeDescriptor(far);
    }
    this.pid = this.#child.pid;
    this.#context = context;
    this.#control = Control.open(context, near);
    this.#deadline = new Sul(context.scheduler, () => this.kill());
    this.exited = this.#child.status.then(({ code, signal }) => {
      this.#running = false;
      this.#deadline.cancel();
      return signal ? `was killed by ${signal}` : `exited with code ${code}`;
    });
    this.#send(start);
    this.ready = this.#awaitReady(startTimeout);
    const weakened = Promise.withResolvers<void>();
    this.weakened = weakened.promise;
    this.#retired = this.ready.then(async () => {
      const report = await this.#read();
      if (report?.type !== "weakened") return report;
      weakened.resolve();
      return await this.#read();
    }).catch(() => undefined);
    Promise.allSettled([this.ready, this.exited])
      .then(() => this.#control).then((control) => control.close(), () => {});
  }

  /** Has it stop accepting, and end after its last connection. It resolves once it has stopped. */
  async retire(): Promise<void> {
    this.#send({ type: "retire" });
    if (await this.#hear(this.#retired, GRACE) !== "late") return;
    this.#context.log.warn(`Process ${this.pid} is busy or stuck, and has yet to stop accepting.`);
  }

  /** Has it close its connections within `timeout` milliseconds, and kills it if it then stays. */
  drain(timeout: number): void {
    if (!this.#running) return;
    this.#send({ type: "drain", timeout });
    this.#killWithin(timeout + GRACE);
  }

  kill(): void {
    try {
      this.#child.kill("SIGKILL");
    } catch {
      // It has already gone.
    }
  }

  async #awaitReady(timeout: number): Promise<void> {
    const report = await this.#hear(this.#read(), timeout);
    if (report !== "late" && report?.type === "ready") return;
    // One that failed may have accepted connections meanwhile, and gets the time to answer them.
    if (report === "late") this.kill();
    else this.#killWithin(GRACE);
    const ending = await this.exited;
    if (report === "late") {
      const message = `The serving process was not ready within "startTimeout" (${timeout} ms).`;
      throw new SupervisorError("start_timeout", message);
    }
    const message = report?.type === "failed"
      ? report.message
      : `The serving process ${ending} before it was ready.`;
    throw new SupervisorError("start_failed", message);
  }

  #killWithin(delay: number): void {
    const { scheduler } = this.#context;
    const due = scheduler.now() + delay * 1000;
    if (this.#running && due < this.#due) this.#deadline.scheduleAt(this.#due = due);
  }

  #read(): Promise<Report | undefined> {
    return this.#control.then((control) => control.read());
  }

  async #hear(
    report: Promise<Report | undefined>,
    timeout: number,
  ): Promise<Report | "late" | undefined> {
    const late = Promise.withResolvers<"late">();
    const timer = new Sul(this.#context.scheduler, () => late.resolve("late"));
    timer.schedule(timeout * 1000);
    try {
      return await Promise.race([report, late.promise]);
    } finally {
      timer.cancel();
    }
  }

  #send(order: Order): void {
    // A control socket that could not be opened is reported by `ready`.
    this.#control.then((control) => control.send(order), () => {});
  }
}

/** Starts `command` with copies of `control` and `sockets`, under the same numbers. */
function spawn(
  [program, ...args]: readonly string[],
  control: number,
  sockets: number[],
): Deno.ChildProcess {
  const inherited = [control, ...sockets];
  try {
    for (const fd of inherited) setInheritable(fd, true);
    return new Deno.Command(program, {
      args,
      env: { [CONTROL_VARIABLE]: String(control) },
      stdin: "null",
      stdout: "inherit",
      stderr: "inherit",
      // A terminal's signals then reach the supervisor alone.
      detached: true,
    }).spawn();
  } finally {
    for (const fd of inherited) setInheritable(fd, false);
  }
}
