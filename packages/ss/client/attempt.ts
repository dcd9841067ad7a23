import type { Frontend } from "../backend.ts";
import type { StreamType } from "../policy/model.ts";
import type { Runtime } from "../runtime.ts";
import type { StateDetail, StreamState } from "../state.ts";
import type { Ending, Link, LinkHost, Metadata } from "./binding.ts";

/** What an attempt needs of its stream. */
export interface Attempting
  extends
    Pick<LinkHost, "runtime" | "metadata" | "wantsWrite" | "paused" | "referenced" | "borrow"> {
  readonly front: Frontend;
  report(state: StreamState, detail?: StateDetail): void;
  proven(): void;
  offerWrite(): void;
  settled(refusal?: StateDetail): void;
  ended(ending: Ending): void;
}

/** Stands between a stream and one link, so that a link which is over can no longer be heard. */
export class Attempt implements LinkHost {
  readonly runtime: Runtime;
  readonly type: StreamType;
  readonly carried: unknown;
  readonly borrow: boolean;
  readonly link: Link;
  over = false;
  readonly #stream: Attempting;
  readonly #front: Frontend;
  #controller: AbortController | undefined;
  #resumed: PromiseWithResolvers<void> | undefined;

  constructor(stream: Attempting, type: StreamType, carried: unknown) {
    this.#stream = stream;
    this.#front = stream.front;
    this.runtime = stream.runtime;
    this.borrow = stream.borrow;
    this.type = type;
    this.carried = carried;
    this.link = stream.runtime.binding(type)!.connect(this);
  }

  get metadata(): Metadata {
    return this.#stream.metadata;
  }

  get wantsWrite(): boolean {
    return this.#stream.wantsWrite;
  }

  get paused(): boolean {
    return this.#stream.paused && !this.over;
  }

  get referenced(): boolean {
    return this.#stream.referenced;
  }

  get signal(): AbortSignal {
    if (this.over) return AbortSignal.abort();
    return (this.#controller ??= new AbortController()).signal;
  }

  resumed(): Promise<void> {
    return this.paused ? (this.#resumed ??= Promise.withResolvers()).promise : Promise.resolve();
  }

  state(state: StreamState, detail?: StateDetail): void {
    if (!this.over) this.#stream.report(state, detail);
  }

  proven(): void {
    if (!this.over) this.#stream.proven();
  }

  admit(size: number): number {
    return this.over ? size : this.#front.admit?.(size) ?? size;
  }

  data(bytes: Uint8Array, flags: number, owned: boolean): void {
    if (!this.over) this.#front.data(bytes, flags, owned);
  }

  received(name: string, value: string): void {
    if (!this.over) this.#front.metadata(name, value);
  }

  perf(json: string): void {
    if (!this.over) this.#front.perf(json);
  }

  writable(): void {
    if (!this.over) this.#stream.offerWrite();
  }

  settled(refusal?: StateDetail): void {
    if (!this.over) this.#stream.settled(refusal);
  }

  ended(ending: Ending): void {
    if (this.over) return;
    this.close();
    this.#stream.ended(ending);
  }

  /** The stream's `paused` or `referenced` has changed. */
  adjust(): void {
    if (!this.paused) this.#resume();
    this.link.adjust();
  }

  close(): void {
    if (this.over) return;
    this.over = true;
    this.#resume();
    this.link.close();
    this.#controller?.abort();
  }

  #resume(): void {
    this.#resumed?.resolve();
    this.#resumed = undefined;
  }
}
