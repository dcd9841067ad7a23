import type { Context } from "./context.ts";
import { Sul } from "./sul.ts";

/** Whether a handler's result is a promise that has to be waited for. */
export function isThenable<Value>(value: Value | PromiseLike<Value>): value is PromiseLike<Value> {
  return typeof (value as PromiseLike<Value> | undefined)?.then === "function";
}

/** Calls a handler whose result is not needed. What it throws or rejects with goes to `failed`. */
export function callGuarded(handler: () => unknown, failed: (error: unknown) => void): void {
  try {
    const result = handler();
    if (isThenable(result)) result.then(undefined, failed);
  } catch (error) {
    failed(error);
  }
}

/** What is used here of an `AbortSignal`, so that a hot path can hand in something lighter. */
export interface AbortSource extends Pick<AbortSignal, "aborted" | "reason" | "throwIfAborted"> {
  /** Has `listener` called when it aborts. */
  addEventListener(type: "abort", listener: () => void, options: { once: true }): void;
  /** Takes that back. */
  removeEventListener(type: "abort", listener: () => void): void;
}

/** Calls `listener` when `signal` aborts, at once if it has. Returns the call that stops that. */
export function onAbort(signal: AbortSource | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** Settles as `promise` does, or rejects with the signal's reason if that aborts first. */
export function abortable<Value>(
  promise: PromiseLike<Value>,
  signal: AbortSignal | undefined,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(signal!.reason));
    promise.then(resolve, reject).then(forget);
  });
}

/** Waits for `delay` milliseconds on the context's clock, keeping the process alive if `ref`. */
export function sleep(
  context: Context,
  delay: number,
  signal?: AbortSignal,
  ref: boolean = true,
): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const sul = new Sul(context.scheduler, resolve, { ref });
  sul.schedule(delay * 1000);
  return abortable(promise, signal).finally(() => sul.cancel());
}

/** A time limit for {@linkcode withDeadline}. */
export interface Deadline {
  /** Milliseconds on the context's clock. */
  readonly timeout: number;
  /** The caller's own way to give up. */
  readonly signal?: AbortSignal;
  /** Makes the error for when time runs out. */
  expired(): Error;
}

/** Runs `task` with a signal that aborts when time runs out, or when the caller's signal does. */
export async function withDeadline<Value>(
  context: Context,
  { timeout, signal, expired }: Deadline,
  task: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const sul = new Sul(context.scheduler, () => controller.abort(expired()));
  sul.schedule(timeout * 1000);
  const forget = onAbort(signal, () => controller.abort(signal!.reason));
  try {
    return await task(controller.signal);
  } finally {
    sul.cancel();
    forget();
  }
}
