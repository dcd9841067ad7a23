import type { Context, DrainOptions } from "@netrole/core";
import { checkOptions, is, messageOf, pickOptions, type Rules } from "@netrole/core/internal";
import { defaultContext, type NetworkSettings } from "@netrole/net";
import { DIAL_SETTING_RULES } from "@netrole/net/internal";
import type { OpenBackend } from "./backend.ts";
import { type BlobsInit, BlobStore } from "./blobs.ts";
import type { ProtocolBinding } from "./client/binding.ts";
import { StreamError } from "./errors.ts";
import { loadPolicy } from "./policy/load.ts";
import type { Policy, StreamTypes } from "./policy/model.ts";
import { MAX_POLICY_SIZE, overlayPolicy, parsePolicy, type PolicySource } from "./policy/parse.ts";
import { Runtime, type RuntimeNetwork } from "./runtime.ts";
import { StreamSet } from "./stream_set.ts";
import type { Streams } from "./streams.ts";
import { Bus } from "./system/bus.ts";

/** Options for {@linkcode createStreams}. */
export interface StreamsOptions<Types extends StreamTypes = StreamTypes>
  extends Pick<NetworkSettings, "resolver" | "routes" | "localAddress" | "interface" | "proxy"> {
  /** A policy, or the path of its file. A compiled one has its names checked by the type checker. */
  policy: Policy<Types> | string | URL;
  /** The protocols that client streams may speak, from `@netrole/ss/h1` and the like. @default none */
  protocols?: readonly ProtocolBinding[];
  /** Tokens, keys, client certificates and the device's identity. @default none */
  blobs?: BlobStore | BlobsInit;
  /** Whether a stream type `fetch_policy` replaces the policy before this resolves. @default true */
  fetchPolicy?: boolean;
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Gives up on starting when it aborts. It has no effect afterwards. */
  signal?: AbortSignal;
}

/** Streams that this process makes itself, from a policy that it holds. */
export interface DirectStreams<Types extends StreamTypes = StreamTypes> extends Streams<Types> {
  /** The policy in force. A stream takes up a new one with its next connection. */
  policy: Policy<Types>;
  /** The blob store. */
  readonly blobs: BlobStore;
  /** Applies an overlay to the policy in force. A bad one throws, and changes nothing. */
  overlay(source: PolicySource): void;
  /** Replaces the policy with what `fetch_policy` downloads. If that fails, it rejects instead. */
  fetchPolicy(options?: { signal?: AbortSignal }): Promise<void>;
}

const { resolver, routes, localAddress, interface: device, proxy } = DIAL_SETTING_RULES;

/** Rules for {@linkcode RuntimeNetwork}. */
export const NETWORK_RULES: Rules<RuntimeNetwork> = {
  resolver,
  routes,
  localAddress,
  interface: device,
  proxy,
};

const RULES: Rules<StreamsOptions> = {
  ...NETWORK_RULES,
  policy: is.anything,
  protocols: is.listOf((binding) =>
    typeof (binding as { connect?: unknown })?.connect === "function"
      ? undefined
      : 'a binding, such as ws of "@netrole/ss/ws"'
  ),
  blobs: is.object,
  fetchPolicy: is.boolean,
  context: is.object,
  signal: is.object,
};

/** Milliseconds for a policy's download with its retries, where it has no `timeout_ms`. */
const FETCH_TIMEOUT = 30_000;

/**
 * Makes streams from a policy.
 *
 * ```ts no-run
 * import { createStreams } from "@netrole/ss";
 * import { h1 } from "@netrole/ss/h1";
 *
 * await using streams = await createStreams({ policy: "policy.json", protocols: [h1] });
 * const reply = await streams.request("weather", { metadata: { city: "Oslo" } });
 * console.log(reply.text());
 * ```
 */
export async function createStreams<Types extends StreamTypes = StreamTypes>(
  options: StreamsOptions<Types>,
): Promise<DirectStreams<Types>> {
  checkOptions("createStreams", options, RULES);
  const { policy: given, protocols = [], blobs, signal, context = defaultContext() } = options;
  const isPath = given instanceof URL || (typeof given === "string" && !/^\s*\{/.test(given));
  const policy = isPath ? await loadPolicy(given) : checkPolicy(given);
  signal?.throwIfAborted();
  const streams = new PolicyStreams<Types>(
    new Runtime({
      context,
      policy,
      protocols,
      blobs: blobs instanceof BlobStore ? blobs : new BlobStore(blobs),
      network: pickOptions(options, NETWORK_RULES),
    }),
  );
  if (isPath) { for (const { message } of policy.warnings) context.log.warn(message); }
  if (options.fetchPolicy === false || !("fetch_policy" in policy.streams)) return streams;
  try {
    await streams.fetchPolicy({ signal });
  } catch (error) {
    if (signal?.aborted) await streams.close();
    signal?.throwIfAborted();
    context.log.warn(`The policy stays as it was: ${messageOf(error)}`);
  }
  return streams;
}

function checkPolicy(policy: unknown): Policy {
  const expected = (value: unknown): string | undefined =>
    (value as Policy | null)?.streams && (value as Policy).document
      ? undefined
      : "a file's path, or what parsePolicy, loadPolicy or the compiler gave";
  // Text is not shown, as a policy may hold a server's key.
  const shown = typeof policy === "object" ? policy : typeof policy;
  checkOptions("createStreams", { policy: shown }, { policy: expected });
  return policy as Policy;
}

class PolicyStreams<Types extends StreamTypes> extends StreamSet<Types>
  implements DirectStreams<Types> {
  /** For the proxy, which is the front end of its streams itself. */
  readonly openBackend: OpenBackend;
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    super(runtime.context, runtime.open);
    this.#runtime = runtime;
    Bus.of(runtime.context).announce("POLICY_VALID", "OPERATIONAL");
    this.openBackend = runtime.open;
  }

  get policy(): Policy<Types> {
    return this.#runtime.policy as Policy<Types>;
  }

  set policy(policy: Policy<Types>) {
    this.#runtime.policy = checkPolicy(policy);
    Bus.of(this.context).announce("POLICY_INVALID", "POLICY_VALID", "OPERATIONAL");
  }

  get blobs(): BlobStore {
    return this.#runtime.blobs;
  }

  overlay(source: PolicySource): void {
    this.policy = overlayPolicy(this.policy, source);
  }

  async fetchPolicy({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    const name = "fetch_policy";
    const timeout = this.#runtime.type(name).timeout_ms || FETCH_TIMEOUT;
    const reply = await this.request(name, { signal, timeout, maxMessageSize: MAX_POLICY_SIZE });
    const policy = parsePolicy<Types>(reply.bytes, { name });
    // An API's answer such as `{"error": ...}` would otherwise pass for a policy.
    if (Object.keys(policy.streams).length === 0) {
      throw new StreamError("refused", `What "${name}" downloaded has no stream types.`);
    }
    for (const { message } of policy.warnings) this.context.log.warn(message);
    this.policy = policy;
  }

  override async close(options?: DrainOptions): Promise<void> {
    try {
      await super.close(options);
    } finally {
      await this.#runtime.close();
    }
  }
}
