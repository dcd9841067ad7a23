import process from "node:process";
import { type Context, type DrainOptions, UsageError } from "@netrole/core";
import { checkOptions, is, messageOf } from "@netrole/core/internal";
import { defaultContext, type Listener } from "@netrole/net";
import { isGranted } from "@netrole/net/internal";
import { onSignal } from "@netrole/raw";
import { dieWithParent, setInheritable } from "@netrole/sys/internal";
import { Control, CONTROL_VARIABLE, type Order, type Report } from "./control.ts";

/** What a supervisor hands down. */
export interface Inheritance {
  /** The listening sockets by their keys, each for `listen`'s `fd`. */
  readonly descriptors: ReadonlyMap<string, number>;
  /** The `data` of the plan. */
  readonly data: unknown;
}

/** A server, as far as a supervisor needs to know it. */
export interface Supervisable {
  /** Everything that accepts from the inherited sockets. */
  readonly listeners: Iterable<Pick<Listener, "retire">>;
  /** For listeners on other threads, which take a moment to retire: resolves once none accepts. */
  stopAccepting?(): Promise<void>;
  /** If it resolves, the supervisor starts a new process on the same plan, and retires this one. */
  readonly weakened?: Promise<void>;
  /** Drains the listeners, and releases the rest. It may be called again with an earlier deadline. */
  close(options?: DrainOptions): Promise<void>;
}

/** Whether a supervisor started this process, which should then call {@linkcode serveSupervised}. */
export function isSupervised(): boolean {
  return isGranted({ name: "env", variable: CONTROL_VARIABLE }) &&
    process.env[CONTROL_VARIABLE] !== undefined;
}

/**
 * Runs the server that `start` makes, on the supervisor's orders. If `start` throws, it is the
 * supervisor that reports it. When this resolves, the process should exit.
 */
export async function serveSupervised(
  start: (inheritance: Inheritance) => Promise<Supervisable>,
  options: { context?: Context } = {},
): Promise<void> {
  checkOptions("serveSupervised", options, { context: is.object });
  if (!isSupervised()) throw new UsageError("invalid_state", "No supervisor started this process.");
  const { context = defaultContext() } = options;
  const fd = Number(Deno.env.get(CONTROL_VARIABLE));
  Deno.env.delete(CONTROL_VARIABLE);
  const control = await Control.open<Report, Order>(context, fd);
  // Reloading is the supervisor's job, even if the signal went to every process of this name.
  const watches = [onSignal("SIGHUP", () => {}, { context })];
  try {
    const order = await control.read();
    if (order?.type !== "start") return;
    const { descriptors, data } = order;
    for (const socket of descriptors.values()) setInheritable(socket, false);
    followParent(order.parent);
    let server: Supervisable;
    try {
      server = await start({ descriptors, data });
    } catch (error) {
      return control.send({ type: "failed", message: messageOf(error) });
    }
    // The kernel forgot the first request if `start` changed the user.
    followParent(order.parent);
    const done = Promise.withResolvers<void>();
    // The first call is the one that releases everything. Later ones only hurry it.
    const close = (drain?: DrainOptions): void => {
      const closing = server.close(drain);
      done.resolve(closing);
      closing.catch(() => {});
    };
    for (const name of ["SIGINT", "SIGTERM"]) watches.push(onSignal(name, close, { context }));
    control.send({ type: "ready" });
    server.weakened?.then(() => control.send({ type: "weakened" })).catch(() => {});
    obey(control, server, close).catch(done.reject);
    await done.promise;
  } finally {
    for (const watch of watches) watch.close();
    await control.close();
  }
}

async function obey(
  control: Control<Report, Order>,
  server: Supervisable,
  close: (drain?: DrainOptions) => void,
): Promise<void> {
  for (let order; (order = await control.read());) {
    if (order.type === "drain") close({ timeout: order.timeout });
    if (order.type !== "retire") continue;
    const retiring = [...server.listeners].map((listener) => listener.retire());
    Promise.allSettled(retiring).then(() => close());
    await server.stopAccepting?.();
    control.send({ type: "retired" });
  }
  close();
}

/** Sees to it that this process ends with `parent`, even if it is too busy to notice. */
function followParent(parent: number): void {
  dieWithParent();
  if (Deno.ppid !== parent) Deno.exit(1);
}
