import {
  type BackpressureOptions,
  type CloseReason,
  ConnectionError,
  createLimits,
  type Limits,
  type Role,
  type Service,
  UsageError,
  type Wsi,
} from "@netrole/core";
import {
  BACKPRESSURE_RULES,
  checkOptions,
  is,
  messageOf,
  type Rules,
  timedOut,
} from "@netrole/core/internal";
import { adopt, type Adoptable, dial, type DialOptions } from "@netrole/net";
import { DIAL_SETTING_RULES, ENDPOINT_RULES } from "@netrole/net/internal";
import { limitRate, RATE_RULES, type RateOptions } from "./rate_limit.ts";
import { SHARING_RULES, type SharingOptions } from "./sharing.ts";

/** Where a proxy connects to: a host and port or a Unix socket, with `tls` if that speaks it. */
export type Upstream = Omit<DialOptions, "context" | "signal">;

/** What a proxy knows of a client when it picks an upstream. */
export type ProxyClient = Pick<Wsi, "remoteAddress" | "localAddress" | "tls">;

/** How two connections are joined. The rate limits are those of the first, or the client. */
export interface JoinOptions extends BackpressureOptions, RateOptions {
  /** Both are cut after this many milliseconds with no bytes either way. @default Infinity */
  idleTimeout?: number;
}

/** Options for {@linkcode rawProxy}. */
export interface ProxyOptions extends JoinOptions, SharingOptions {
  /** The upstream, or a function that picks one for each client. */
  to: Upstream | ((client: ProxyClient) => Upstream | Promise<Upstream>);
}

const JOIN_RULES: Rules<JoinOptions> = {
  ...BACKPRESSURE_RULES,
  ...RATE_RULES,
  idleTimeout: is.duration,
};

const RULES: Rules<ProxyOptions> = {
  ...JOIN_RULES,
  ...SHARING_RULES,
  to: is.either(is.object, is.function),
};

/** Two connections that pass each other's bytes. Each has this as its data. */
interface Joint {
  readonly near: Wsi;
  /** Absent while it is being opened. */
  far?: Wsi;
  readonly limits: Limits;
  readonly idleTimeout: number;
  /** Hears of each side's close. */
  closed(reason: CloseReason): void;
}

function other(wsi: Wsi<Joint>): Wsi | undefined {
  return wsi === wsi.data.near ? wsi.data.far : wsi.data.near;
}

function touch({ near, idleTimeout }: Joint): void {
  if (idleTimeout !== Infinity) near.setTimeout(idleTimeout);
}

const proxyRole: Role<Joint> = {
  name: "raw-proxy",

  open(wsi: Wsi<Joint>): void {
    const joint = wsi.data;
    wsi.limits = joint.limits;
    if (wsi === joint.near) return wsi.pause();
    joint.far = wsi;
    if (joint.near.state === "closed") return wsi.abort();
    joint.near.resume();
    touch(joint);
  },

  data(wsi: Wsi<Joint>, bytes: Uint8Array): number {
    if (other(wsi)!.write(bytes) === "congested") wsi.pause();
    touch(wsi.data);
    return bytes.length;
  },

  writable(wsi: Wsi<Joint>): void {
    other(wsi)?.resume();
    touch(wsi.data);
  },

  end: (wsi) => other(wsi)!.end(),

  timeout: (wsi) => wsi.abort(timedOut("either side to send", "idleTimeout", wsi.data.idleTimeout)),

  // A proxy cannot know where a message ends, so the peers have until the deadline to finish.
  drain(): void {},

  closed(wsi: Wsi<Joint>, reason: CloseReason): void {
    // A cut stream must not look to the other side like one that ended.
    if (reason.fault === "none") other(wsi)?.close();
    else other(wsi)?.abort(reason);
    wsi.data.closed(reason);
  },
};

/** Starts `wsi` as the near side of a joint, where it waits for the far one. */
function begin(wsi: Wsi, options: JoinOptions, limits: Limits, closed: Joint["closed"]): Joint {
  const { idleTimeout = Infinity } = options;
  const joint: Joint = { near: limitRate(wsi, options), limits, idleTimeout, closed };
  joint.near.become(proxyRole, joint);
  return joint;
}

/**
 * A role that joins each connection to a new one upstream, with backpressure, half-close and resets
 * passed both ways. Without `sniff`, it takes what no other role on its port wants.
 */
export function rawProxy(options: ProxyOptions): Service {
  checkOptions("rawProxy", { ...options, to: options.to ?? null }, RULES);
  const { to, alpn, sniff } = options;
  if (typeof to !== "function") checkUpstream(to);
  const limits = createLimits(options);

  const accept = async (wsi: Wsi): Promise<void> => {
    const { context } = wsi;
    const gone = new AbortController();
    let joint: Joint | undefined;
    try {
      joint = begin(wsi, options, limits, () => joint!.far || gone.abort());
      const upstream = typeof to === "function" ? checkUpstream(await to(wsi)) : to;
      // The environment's proxy is for reaching the outside, and an upstream is not that.
      await dial({ proxy: false, ...upstream, context, signal: gone.signal }, proxyRole, joint);
    } catch (cause) {
      if (gone.signal.aborted) return;
      const message = messageOf(cause);
      if (cause instanceof ConnectionError) context.log.warn(`raw-proxy: ${message}`);
      else if (!context.signal.aborted) context.report(cause, "the raw-proxy role");
      wsi.abort({ code: "upstream_failed", fault: "network", message, cause });
    }
  };
  return { name: "raw-proxy", bind: () => ({ alpn, sniff, accept }) };
}

/**
 * Joins any two sources as {@linkcode rawProxy} does, such as a serial device and a `Deno.Conn`.
 * It resolves once both have closed, with the first failure if there was one.
 */
export function join(
  first: Adoptable,
  second: Adoptable,
  options: JoinOptions & Pick<DialOptions, "context"> = {},
): Promise<CloseReason> {
  return new Promise((resolve) => {
    checkOptions("join", options, { ...JOIN_RULES, context: is.object });
    const { context } = options;
    const limits = createLimits(options);
    let earlier: CloseReason | undefined;
    const near = adopt(first, { name: "raw-proxy", data: () => 0 }, undefined, { context });
    try {
      const joint = begin(near, options, limits, (reason) => {
        if (earlier) resolve(earlier.fault === "none" ? reason : earlier);
        earlier = reason;
      });
      adopt(second, proxyRole, joint, { context });
    } catch (error) {
      near.abort();
      throw error;
    }
  });
}

function checkUpstream(upstream: Upstream): Upstream {
  const { context: _context, signal: _signal, ...rules } = DIAL_SETTING_RULES;
  checkOptions('rawProxy: "to"', upstream, { ...ENDPOINT_RULES, ...rules });
  if (upstream.port !== undefined || upstream.path !== undefined) return upstream;
  throw new UsageError("invalid_option", 'rawProxy: "to" needs a "port", or a "path".');
}
