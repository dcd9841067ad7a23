import { type Context, Sul } from "@netrole/core";
import { isFieldValue } from "@netrole/http/internal";
import { type Backend, FROM_POLICY, type Frontend } from "./backend.ts";
import { StreamError } from "./errors.ts";
import { toField } from "./http/field_text.ts";
import type { StreamType } from "./policy/model.ts";
import { quote, suggest } from "./policy/problems.ts";
import type { StateDetail, StreamState } from "./state.ts";

/** What the back ends that never dial have in common: accepted streams, sinks and the system. */
export abstract class LocalBackend implements Backend {
  protected readonly context: Context;
  protected readonly front: Frontend;
  protected readonly type: StreamType | undefined;
  destroyed = false;
  /** Whether the front end waits for room. */
  protected wanted = false;
  #timeout: Sul | undefined;

  constructor(context: Context, front: Frontend, type?: StreamType) {
    this.context = context;
    this.front = front;
    this.type = type;
  }

  abstract readonly writable: boolean;
  abstract connect(): void;
  abstract disconnect(): void;
  abstract write(bytes: Uint8Array, flags: number): void;
  abstract setMetadata(name: string, value: string): void;
  abstract pause(): void;
  abstract resume(): void;
  /** Lets go of whatever it holds. It is called once. */
  protected abstract release(): void;

  get payloadFormat(): string | undefined {
    return this.type?.payload_fmt;
  }

  checkMetadata(name: string, value: string): void {
    checkMetadata(this.type, name, value);
  }

  requestWrite(_length?: number): void {
    this.wanted = true;
    this.context.defer(() => this.offerRoom());
  }

  startTimeout(delay: number): void {
    const wait = delay === FROM_POLICY ? this.type?.timeout_ms || Infinity : delay;
    if (wait === Infinity) return this.#timeout?.cancel();
    this.#timeout ??= new Sul(this.context.scheduler, () => this.report("TIMEOUT"));
    this.#timeout.schedule(wait * 1000);
  }

  setRef(_ref: boolean): void {
    // Only a socket keeps the process alive, and a back end that has one overrides this.
  }

  destroy(): void {
    if (this.destroyed) return;
    this.destroyed = true;
    this.#timeout?.cancel();
    this.release();
  }

  /** Answers a request for room, if there is one and there is room. */
  offerRoom(): void {
    if (this.destroyed || !this.wanted || !this.writable) return;
    this.wanted = false;
    this.front.writable();
  }

  /** Ends the stream from this side. */
  end(error?: Error): void {
    if (this.destroyed) return;
    this.destroy();
    this.front.state("DESTROYING", { error });
  }

  protected report(state: StreamState, detail?: StateDetail): void {
    if (!this.destroyed) this.front.state(state, detail);
  }
}

/** Refuses metadata that `type` lacks, or that cannot go in its header. */
export function checkMetadata(type: StreamType | undefined, name: string, value: string): void {
  const metadata = type?.metadata ?? {};
  const direct = type?.direct_proto_str && /^[\w!#$%&'*+.^`|~-]+:$/.test(name);
  if (!direct && !Object.hasOwn(metadata, name)) {
    const hint = suggest(name, Object.keys(metadata));
    throw new StreamError("unknown_metadata", `There is no metadata ${quote(name)}. ${hint}`);
  }
  if ((direct || metadata[name]) && !isFieldValue(toField(value))) {
    const message = `${quote(name)} goes in a header, so it must be one line of text.`;
    throw new StreamError("invalid_metadata", message);
  }
}
