import { type Context, UsageError } from "@netrole/core";
import { abortable, checkOptions, Directory, is, Loop, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import type { Backplane, Gap, Member } from "./backplane.ts";
import { Bridge } from "./bridge.ts";
import { openBackplane } from "./open.ts";

/** Options for {@linkcode joinBackplane}. */
export interface JoinOptions {
  /** The context whose vhosts and brokers join. @default the thread's own */
  context?: Context;
  /**
   * Nothing is carried between contexts that give the same group. It is for those that share a
   * second backplane, as the workers of one process do. Make it unique to them. @default none
   */
  group?: string;
  /** Hears that messages were or may have been lost. @default logs a warning */
  onGap?(gap: Gap): void;
  /** Gives up joining. */
  signal?: AbortSignal;
}

const RULES: Rules<JoinOptions> = {
  context: is.object,
  group: is.string,
  onGap: is.function,
  signal: is.object,
};

/** A context's place on a backplane. It ends with the context, after its connections have drained. */
export interface Membership extends AsyncDisposable {
  /** Resolves once the backplane has every subscription and publish made so far. */
  flush(options?: { signal?: AbortSignal }): Promise<void>;
  /** Sends what waits, if it can, and leaves. Local delivery goes on. */
  close(): Promise<void>;
  /** Lets an engine's connections keep the process alive, as they do by default. */
  ref(): void;
  /** Lets the process exit once the engine has what was published, or is down. */
  unref(): void;
}

/**
 * Joins all of a context's vhosts and MQTT brokers, now and later, to a backplane. A URL loads
 * the one adapter that it needs. What arrives from one backplane is never passed on to another.
 */
export async function joinBackplane(
  backplane: Backplane | string | URL,
  options: JoinOptions = {},
): Promise<Membership> {
  checkOptions("joinBackplane", options, RULES);
  if (typeof backplane === "string" || backplane instanceof URL) {
    backplane = await openBackplane(backplane);
  }
  if (typeof backplane?.attach !== "function") {
    throw new UsageError("invalid_argument", "joinBackplane: expected a backplane or its URL.");
  }
  const context = Loop.of(options.context ?? defaultContext());
  const signal = AbortSignal.any([context.signal, options.signal ?? context.signal]);
  signal.throwIfAborted();
  const { metrics } = context;
  const received = metrics.counter("backplane_received_total");
  const dropped = metrics.counter("backplane_dropped_total");
  const gaps = metrics.counter("backplane_gaps_total");
  const { onGap = ({ message }) => context.log.warn(message) } = options;
  let bridge: Bridge | undefined = undefined;
  const member: Member = {
    context,
    group: options.group,
    deliver(vhost, topic, data, flags) {
      received.value++;
      bridge?.deliver(vhost, topic, data, flags);
    },
    gap(gap) {
      if (gap.cause !== "reconnected") gaps.value++;
      dropped.value += gap.dropped;
      const report = (error: unknown): void => context.report(error, "the onGap handler");
      new Promise((resolve) => resolve(onGap(gap))).catch(report);
    },
  };

  const link = await backplane.attach(member, signal);
  bridge = new Bridge(link, metrics.counter("backplane_published_total"));
  const unwatch = Directory.of(context).watch(bridge);
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    unwatch();
    return closed ??= link.close();
  };
  // The context's own vhost is destroyed last, so what close handlers publish still gets out.
  context.vhost.bind({ name: "backplane", destroy: close });
  try {
    await abortable(link.flush(), signal);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    flush: ({ signal } = {}) =>
      closed
        ? Promise.reject(new UsageError("invalid_state", "The backplane has been left."))
        : abortable(link.flush(), signal),
    close,
    ref: () => link.setRef?.(true),
    unref: () => link.setRef?.(false),
    [Symbol.asyncDispose]: close,
  };
}
