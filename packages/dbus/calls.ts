import { type Context, Sul } from "@netrole/core";
import { is, onAbort, type Rules } from "@netrole/core/internal";
import { DBusError, standardError } from "./errors.ts";
import type { Received } from "./message.ts";
import { BUS } from "./names.ts";

/** One interface of one remote object. */
export interface Target {
  /** The bus name of its owner. Without a bus there is none. */
  destination?: string;
  /** The object's path. */
  path: string;
  /** The interface's name. */
  interface: string;
}

/** How a call is made. */
export interface CallOptions {
  /** Milliseconds to wait for the reply. @default the connection's `callTimeout` */
  timeout?: number;
  /** Stops waiting when it aborts. The callee is not told. */
  signal?: AbortSignal;
  /** Lets the bus start the service if it is not running. @default true */
  autoStart?: boolean;
  /** Lets the service ask the user for authorization, which can take long. @default false */
  interactive?: boolean;
  /** Leaves the reply's descriptors open, and yours to close. @default false */
  keepDescriptors?: boolean;
}

/** A method call. */
export interface Call extends CallOptions, Omit<Target, "interface"> {
  /** The method's interface. Without one, the callee looks in all of the object's. */
  interface?: string;
  /** The method's name. */
  member: string;
  /** The types of `args`. @default "" */
  signature?: string;
  /** One value for each complete type in `signature`. @default [] */
  args?: readonly unknown[];
  /** The signature that the reply must have, or else the call rejects. @default any */
  returns?: string;
  /** Asks for no reply, and resolves with `[]` once there is room to send more. @default false */
  noReply?: boolean;
}

const CALL_OPTION_RULES: Rules<CallOptions> = {
  timeout: is.duration,
  signal: is.object,
  autoStart: is.boolean,
  interactive: is.boolean,
  keepDescriptors: is.boolean,
};

export const CALL_RULES: Rules<Call> = {
  ...CALL_OPTION_RULES,
  destination: is.string,
  path: is.string,
  interface: is.string,
  member: is.string,
  signature: is.string,
  args: is.object,
  returns: is.string,
  noReply: is.boolean,
};

/** Hears how a call ended, at once and so in order with the signals around its reply. */
export interface Outcome {
  resolve(args: unknown[]): void;
  reject(error: unknown): void;
}

interface Pending extends Outcome {
  readonly member: string;
  /** The only peer that may answer, beside the bus, where that is known. */
  readonly callee: string | undefined;
  readonly returns: string | undefined;
  readonly keepDescriptors: boolean | undefined;
  readonly deadline: Sul;
  forgetSignal: (() => void) | undefined;
}

// It is the connection that keeps the process alive, or does not.
const UNREF = { ref: false };

/** The calls of one connection that wait for their replies. */
export class PendingCalls {
  readonly #pending = new Map<number, Pending>();
  readonly #context: Context;
  readonly #timeout: number;
  readonly #onBus: boolean;
  readonly #emptied: () => void;

  constructor(context: Context, timeout: number, onBus: boolean, emptied: () => void) {
    this.#context = context;
    this.#timeout = timeout;
    this.#onBus = onBus;
    this.#emptied = emptied;
  }

  get size(): number {
    return this.#pending.size;
  }

  has(serial: number): boolean {
    return this.#pending.has(serial);
  }

  add(serial: number, call: Call, { resolve, reject }: Outcome): void {
    const { member, destination, returns, keepDescriptors, signal } = call;
    const timeout = call.timeout ?? this.#timeout;
    const deadline = new Sul(this.#context.scheduler, () => {
      const message = `No reply to ${member} came in ${timeout} ms. "timeout" sets the limit.`;
      this.fail(serial, standardError("NoReply", message));
    }, UNREF);
    const unique = this.#onBus && (destination?.[0] === ":" || destination === BUS.destination);
    const pending: Pending = {
      resolve,
      reject,
      member,
      callee: unique ? destination : undefined,
      returns,
      keepDescriptors,
      deadline,
      forgetSignal: undefined,
    };
    this.#pending.set(serial, pending);
    deadline.schedule(timeout * 1000);
    if (signal) pending.forgetSignal = onAbort(signal, () => this.fail(serial, signal.reason));
  }

  /** Settles the call that `reply` answers, if one still waits. `fault` says it was unreadable. */
  answer(reply: Received, fault?: Error): void {
    const serial = reply.replySerial!, { args, sender, signature } = reply;
    const pending = this.#pending.get(serial);
    if (!pending) return;
    if (pending.callee && sender !== pending.callee && sender !== BUS.destination) return;
    this.#remove(serial, pending);
    if (fault) {
      pending.reject(fault);
    } else if (reply.type === "error") {
      const message = typeof args[0] === "string" ? args[0] : reply.errorName!;
      pending.reject(new DBusError(reply.errorName!, message, { args }));
    } else if (pending.returns !== undefined && signature !== pending.returns) {
      const message = `${pending.member} returned "${signature}", not "${pending.returns}".`;
      pending.reject(standardError("InvalidSignature", message));
    } else {
      if (pending.keepDescriptors) reply.lease?.keep(args);
      pending.resolve(args);
    }
  }

  fail(serial: number, error: unknown): void {
    const pending = this.#pending.get(serial);
    if (!pending) return;
    this.#remove(serial, pending);
    pending.reject(error);
  }

  failAll(error: unknown): void {
    for (const serial of this.#pending.keys()) this.fail(serial, error);
  }

  #remove(serial: number, pending: Pending): void {
    this.#pending.delete(serial);
    pending.deadline.cancel();
    pending.forgetSignal?.();
    if (this.#pending.size === 0) this.#emptied();
  }
}
