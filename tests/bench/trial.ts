import { setTimeout as delay } from "node:timers/promises";
import { Pinned } from "./pinned.ts";
import type { Program } from "./suite.ts";
import type { Turns } from "./turns.ts";

/** Milliseconds in a turn: far less than a shared machine takes to change its speed. */
const TURN = 125;

/** How every trial of a run is made. */
export interface TrialSettings {
  /** The contender's core, and the core of all else. */
  readonly cores: readonly [number, number];
  /** Seconds of load before measuring starts. */
  readonly warmup: number;
  /** Seconds that are measured. */
  readonly seconds: number;
}

/** One contender under one load, once. The processes that it starts end with it. */
export class Trial implements AsyncDisposable {
  /** The contender's id. */
  readonly contender: string;
  readonly warmup: number;
  readonly seconds: number;
  /** Words for the progress line. */
  note = "";
  readonly #program: Program;
  readonly #cores: TrialSettings["cores"];
  readonly #processes: Pinned[] = [];
  readonly #turns: Turns;
  #endTurn: (() => void) | undefined;

  constructor(contender: string, program: Program, settings: TrialSettings, turns: Turns) {
    const { cores, warmup, seconds } = settings;
    this.#turns = turns;
    this.contender = contender;
    this.warmup = warmup;
    this.seconds = seconds;
    this.#program = program;
    this.#cores = cores;
  }

  /** Waits until it has the machine to itself. */
  async begin(): Promise<void> {
    this.#endTurn = await this.#turns.take();
  }

  /** Lets its processes run for `seconds` in all. They are stopped while other trials have turns. */
  async run(seconds: number): Promise<void> {
    for (let left = seconds * 1000; left > 0; left -= TURN) {
      await delay(Math.min(left, TURN));
      for (const process of this.#processes) process.kill("SIGSTOP");
      this.#endTurn!();
      await this.begin();
      for (const process of this.#processes) process.kill("SIGCONT");
    }
  }

  /** Starts the contender, alone on its core. */
  start(...args: string[]): Pinned {
    return this.#spawn(this.#cores[0], [...this.#program.command, ...args]);
  }

  /** Starts a load generator, or any other program that is not measured, on the other core. */
  beside(command: readonly string[]): Pinned {
    return this.#spawn(this.#cores[1], command);
  }

  /** After the warm-up, how much `counter` counts for each second of CPU that `subject` uses. */
  async perCpuSecond(
    subject: Pick<Pinned, "cpuSeconds">,
    counter: Pick<Pinned, "count">,
  ): Promise<number> {
    const read = async (): Promise<number[]> => {
      return [await counter.count(), subject.cpuSeconds()];
    };
    await counter.count();
    await this.run(this.warmup);
    const before = await read();
    await this.run(this.seconds);
    const [count, cpu] = (await read()).map((value, index) => value - before[index]);
    return this.rate(count, cpu, this.seconds);
  }

  /** The figure for `count` replies that took `cpu` seconds of CPU in `elapsed` on the clock. */
  rate(count: number, cpu: number, elapsed: number): number {
    if (!(count > 0)) throw new Error("No reply came while it was measured.");
    this.note = `${Math.round(count / elapsed)} a second, ${Math.round(100 * cpu / elapsed)}% busy`;
    return count / cpu;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const process of this.#processes.reverse()) await process[Symbol.asyncDispose]();
    this.#endTurn?.();
  }

  #spawn(core: number, command: readonly string[]): Pinned {
    const process = new Pinned(core, command);
    this.#processes.push(process);
    return process;
  }
}
