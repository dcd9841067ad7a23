import { NetroleError, Retry, type RetryPolicy, UsageError } from "@netrole/core";
import {
  type Backend,
  type BackendOptions,
  END,
  FROM_POLICY,
  type Frontend,
  START,
} from "../backend.ts";
import { StreamError } from "../errors.ts";
import { failureOf } from "../failure.ts";
import type { StreamType } from "../policy/model.ts";
import type { Runtime } from "../runtime.ts";
import {
  isConnected,
  isEvent,
  mayFollow,
  type StateDetail,
  type StateName,
  type StreamState,
} from "../state.ts";
import { Alarm } from "./alarm.ts";
import { Attempt, type Attempting } from "./attempt.ts";
import type { Ending, Metadata } from "./binding.ts";
import { checkMetadata, MAX_ITEMS, NO_METADATA } from "./metadata.ts";

/** The codes of the errors that say that the credentials are at fault. */
const UNAUTHORIZED = ["auth_failed", "missing_blob"];
/** The codes of the errors that another try could only repeat. */
const HOPELESS = ["invalid_metadata", "missing_blob", "permission_denied"];

/** A client stream that makes its own connections: when to, and what to report of them. */
export class DirectStream implements Backend, Attempting {
  readonly runtime: Runtime;
  readonly front: Frontend;
  readonly borrow: boolean;
  metadata: Metadata = NO_METADATA;
  wantsWrite = false;
  paused = false;
  referenced = true;

  #type: StreamType;
  #state: StateName | undefined;
  #attempt: Attempt | undefined;
  #retry: Retry | undefined;
  #backoff: Alarm | undefined;
  #timeout: Alarm | undefined;
  #carried: unknown;
  #settling: PromiseWithResolvers<Error | undefined> | undefined;
  #wantsConnection: boolean;
  #length: number | undefined;
  /** Whether the request to write was only a way to give the length of a write that follows. */
  #hintOnly = false;
  #inMessage = false;
  /** Whether the start of the message under way was lost with its connection. */
  #skipping = false;
  #dropping = false;
  #due = false;
  #destroyed = false;

  constructor(runtime: Runtime, type: StreamType, front: Frontend, options: BackendOptions) {
    this.runtime = runtime;
    this.front = front;
    this.borrow = options.borrow ?? false;
    this.#type = type;
    this.#wantsConnection = type.nailed_up;
    this.#later();
  }

  get payloadFormat(): string | undefined {
    return this.#type.payload_fmt;
  }

  get writable(): boolean {
    const attempt = this.#attempt;
    return this.#skipping || (attempt !== undefined && !attempt.over && attempt.link.writable);
  }

  connect(): void {
    const attempt = this.#attempt;
    if (attempt && !attempt.over && !attempt.link.answered) return;
    this.#retry = undefined;
    this.#backoff?.cancel();
    this.#wantsConnection = true;
    this.#later();
  }

  disconnect(): void {
    if (!this.#attempt) return;
    this.#wantsConnection = false;
    this.#attempt.close();
    this.#dropping = true;
    this.#later();
  }

  requestWrite(length?: number): void {
    this.#length = length ?? this.#length;
    this.#hintOnly = length !== undefined && !this.wantsWrite && this.writable;
    this.wantsWrite = true;
    this.#later();
  }

  write(bytes: Uint8Array, flags: number): void {
    const link = this.#attempt?.link;
    const length = this.#length;
    if (flags & START) this.#length = undefined;
    if (this.#hintOnly) this.#hintOnly = this.wantsWrite = false;
    if (this.#skipping) this.#skipping = !(flags & END);
    else if (link && (flags & START || this.#inMessage || link.unframed)) {
      this.#inMessage = !(flags & END) && !link.unframed;
      link.write(bytes, flags, length);
    }
  }

  checkMetadata(name: string, value: string): void {
    checkMetadata(this.#type, name, value);
  }

  setMetadata(name: string, value: string): void {
    this.checkMetadata(name, value);
    const key = name in this.#type.metadata ? name : name.toLowerCase();
    if (this.metadata.size >= MAX_ITEMS && key.endsWith(":") && !this.metadata.has(key)) {
      const headers = [...this.metadata.keys()].filter((each) => each.endsWith(":"));
      if (headers.length >= MAX_ITEMS) {
        throw new StreamError("too_large", `A stream holds at most ${MAX_ITEMS} headers.`);
      }
    }
    this.metadata = new Map(this.metadata).set(key, value);
  }

  pause(): void {
    this.paused = true;
    this.#attempt?.adjust();
  }

  resume(): void {
    this.paused = false;
    this.#attempt?.adjust();
  }

  startTimeout(delay: number): void {
    if (delay === FROM_POLICY) delay = this.#type.timeout_ms || Infinity;
    if (delay === Infinity) return this.#timeout?.cancel();
    this.#timeout ??= new Alarm(this.runtime.context, () => this.report("TIMEOUT"));
    this.#timeout.set(delay, this.referenced);
  }

  setRef(ref: boolean): void {
    this.referenced = ref;
    this.#backoff?.setRef(ref);
    this.#timeout?.setRef(ref);
    this.#attempt?.adjust();
  }

  settle(): Promise<Error | undefined> | undefined {
    const unsettled = this.#attempt?.link.unsettled ?? this.#carried !== undefined;
    if (unsettled && !this.#inMessage) return (this.#settling ??= Promise.withResolvers()).promise;
  }

  destroy(): void {
    this.#settling?.resolve(undefined);
    this.#destroyed = true;
    this.#backoff?.cancel();
    this.#timeout?.cancel();
    this.#attempt?.close();
    this.#attempt = undefined;
  }

  // What its attempts call

  report(state: StreamState, detail?: StateDetail): void {
    if (this.#destroyed) return;
    if (!mayFollow(this.#state, state)) {
      throw new NetroleError("illegal_state", `${state} cannot follow ${this.#state}.`);
    }
    if (!isEvent(state)) this.#state = state as StateName;
    this.front.state(state, detail);
  }

  proven(): void {
    this.#retry = undefined;
  }

  settled(refusal?: StateDetail): void {
    this.#settling?.resolve(refusal && failureOf(this.#type.name, "QOS_NACK_REMOTE", refusal));
    this.#settling = undefined;
  }

  offerWrite(): void {
    if (!this.wantsWrite || this.#destroyed || !this.writable) return;
    this.wantsWrite = this.#hintOnly = false;
    this.front.writable();
  }

  ended({ error, ack, status, again, after = 0, carried }: Ending, asked: boolean = false): void {
    const type = this.#type;
    const code = (error as NetroleError | undefined)?.code ?? "";
    const connected = isConnected(this.#state);
    this.#attempt = undefined;
    this.#carried = carried;
    if (this.#inMessage && !carried) [this.#skipping, this.#inMessage] = [true, false];
    if (ack) {
      this.#timeout?.cancel();
      this.report(ack, { error, status });
    }

    const hopeless = error instanceof UsageError || HOPELESS.includes(code);
    const wanted = this.#wantsConnection || (this.wantsWrite && !this.#skipping);
    const finished = asked || ack !== undefined;
    const backsOff = finished
      ? type.nailed_up && !wanted
      : hopeless || again || !connected || wanted || type.nailed_up || !type.opportunistic;
    // A stream that is nailed up waits between one success and the next, but they are no failures.
    const wait = !backsOff || hopeless
      ? undefined
      : finished
      ? type.retryScheme?.backoff[0] ?? 1000
      : (this.#retry ??= new Retry(retryPolicy(type))).next();
    const givesUp = backsOff && wait === undefined;
    if (wait !== undefined && !this.#destroyed) {
      this.#backoff ??= new Alarm(this.runtime.context, () => this.#start(), type.swake_validity);
      this.#backoff.set(Math.max(wait, after), this.referenced);
    }

    if (!carried || givesUp) this.settled({ error, status });
    const detail = { error, status, retrying: backsOff ? !givesUp : wanted };
    // The failure is still to come, so a reader must not take this for the end.
    if (connected || asked) {
      this.report("DISCONNECTED", givesUp ? { ...detail, retrying: true } : detail);
    } else this.report(UNAUTHORIZED.includes(code) ? "AUTH_FAILED" : "UNREACHABLE", detail);
    if (givesUp) {
      if (connected) this.report("UNREACHABLE", detail);
      this.#retry = this.#carried = this.#length = undefined;
      this.wantsWrite = this.#inMessage = this.#skipping = false;
      this.#timeout?.cancel();
      this.report("ALL_RETRIES_FAILED", { error, status });
    }
    if (this.wantsWrite || this.#wantsConnection) this.#later();
  }

  /** Whatever it is asked is done from a microtask, so that a caller is never called back. */
  #later(): void {
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(() => {
      this.#due = false;
      try {
        this.#advance();
      } catch (error) {
        this.runtime.context.report(error, `the stream "${this.#type.name}"`);
      }
    });
  }

  #advance(): void {
    if (this.#state === undefined) this.report("CREATING");
    if (this.#dropping) {
      this.#dropping = false;
      if (this.#attempt?.over) this.ended({}, true);
    }
    this.offerWrite();
    const wanted = this.#wantsConnection || (this.wantsWrite && !this.#skipping);
    // Only a wait that follows a failure holds new work back.
    if (wanted && !this.#attempt && !(this.#retry && this.#backoff?.pending)) this.#start();
  }

  #start(): void {
    if (this.#destroyed) return;
    const { runtime } = this;
    const current = runtime.policy.streams[this.#type.name];
    if (current && runtime.binding(current) && !this.#carried) this.#type = current;
    this.#backoff?.cancel();
    this.#wantsConnection = false;
    const attempt = this.#attempt = new Attempt(this, this.#type, this.#carried);
    this.report("CONNECTING");
    if (!attempt.over) attempt.link.open().catch((error) => attempt.ended({ error }));
  }
}

function retryPolicy({ retryScheme: scheme, nailed_up }: StreamType): RetryPolicy {
  if (scheme) return { backoff: scheme.backoff, jitter: scheme.jitterpc, conceal: scheme.conceal };
  return nailed_up ? {} : { conceal: 0 };
}
