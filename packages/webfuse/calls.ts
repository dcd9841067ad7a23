import { type Context, Sul } from "@netrole/core";
import { Fifo } from "@netrole/core/internal";
import { type Call, FilesystemError } from "@netrole/fuse/filesystem";

export const DEFAULT_TIMEOUT = 10_000;

/** The most bytes that calls in flight may carry or ask for. Later calls wait their turn. */
const WINDOW = 16 * 1024 * 1024;
/** What any call counts for, so that no more than 256 are in flight. */
const LEAST_WEIGHT = 64 * 1024;
/** Milliseconds between looks at the calls that wait. A quick call so costs no timer or signal. */
const SWEEP = 100;

/** One request, and the meaning of its answer. */
export interface Question<Answer, Result> {
  /** The bytes that it carries or asks for. */
  readonly weight: number;
  /** Whose signal may end the wait. Only a request that changes nothing has one. */
  readonly caller: Call | undefined;
  send(id: number): void;
  read(answer: Answer): Result;
}

interface Waiting<Answer> {
  readonly question: Question<Answer, unknown>;
  readonly deadline: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  abandoned: boolean;
}

/** The calls that wait for one peer: their ids, their window and their time limit. */
export class Calls<Answer> {
  readonly #context: Context;
  readonly #timeout: number;
  readonly #sweep: Sul;
  readonly #sent = new Map<number, Waiting<Answer>>();
  readonly #unsent = new Fifo<Waiting<Answer>>();
  /** The same calls as `#unsent`, which cannot be walked. */
  readonly #queued = new Set<Waiting<Answer>>();
  #weight = 0;
  #id = 0;
  #ended = false;

  constructor(context: Context, timeout: number) {
    this.#context = context;
    this.#timeout = timeout;
    this.#sweep = new Sul(context.scheduler, () => this.#expire());
  }

  /** Asks the peer. Ids count up from 1, in the order in which requests are sent. */
  ask<Result>(question: Question<Answer, Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#ended) throw gone();
      const deadline = this.#context.now() + this.#timeout;
      const waiting = { question, deadline, resolve, reject, abandoned: false };
      if (!this.#sweep.pending) this.#sweep.schedule(SWEEP * 1000);
      if (this.#unsent.length === 0 && this.#weight < WINDOW) return this.#send(waiting);
      this.#unsent.push(waiting);
      this.#queued.add(waiting);
    });
  }

  /** Takes an answer. One that comes too late, or was never asked for, is dropped. */
  answer(id: number, answer: Answer): void {
    const waiting = this.#sent.get(id);
    if (!waiting) return;
    this.#forget(id, waiting);
    try {
      waiting.resolve(waiting.question.read(answer));
    } catch (error) {
      waiting.reject(error);
    }
    this.#advance();
  }

  /** The peer has gone, so every call fails now. */
  end(): void {
    this.#ended = true;
    this.#sweep.cancel();
    for (const waiting of [...this.#sent.values(), ...this.#queued]) waiting.reject(gone());
    this.#sent.clear();
    this.#queued.clear();
    while (this.#unsent.shift());
  }

  #send(waiting: Waiting<Answer>): void {
    const id = nextId(this.#id);
    try {
      waiting.question.send(id);
    } catch (error) {
      return waiting.reject(error);
    }
    this.#sent.set(this.#id = id, waiting);
    this.#weight += Math.max(waiting.question.weight, LEAST_WEIGHT);
  }

  #forget(id: number, waiting: Waiting<Answer>): void {
    this.#sent.delete(id);
    this.#weight -= Math.max(waiting.question.weight, LEAST_WEIGHT);
  }

  #advance(): void {
    while (this.#unsent.length > 0 && (this.#weight < WINDOW || this.#unsent.first!.abandoned)) {
      const waiting = this.#unsent.shift()!;
      this.#queued.delete(waiting);
      if (!waiting.abandoned) this.#send(waiting);
    }
  }

  #expire(): void {
    const now = this.#context.now();
    for (const waiting of [...this.#sent.values(), ...this.#queued]) {
      const signal = waiting.question.caller?.signal;
      if (waiting.abandoned || (now < waiting.deadline && !signal?.aborted)) continue;
      const late = `The peer gave no answer in ${this.#timeout} ms. "timeout" sets the limit.`;
      waiting.abandoned = true;
      waiting.reject(signal?.aborted ? signal.reason : new FilesystemError("ETIMEDOUT", late));
    }
    for (const [id, waiting] of this.#sent) if (now >= waiting.deadline) this.#forget(id, waiting);
    this.#advance();
    if (this.#sent.size > 0) this.#sweep.schedule(SWEEP * 1000);
  }
}

/** The id after `id`. It stays within 31 bits, as the older protocol's programs need. */
export function nextId(id: number): number {
  return id % 0x7fffffff + 1;
}

/** What a call gets once its provider has left. */
export function gone(): FilesystemError {
  return new FilesystemError("EIO", "The provider has gone.");
}
