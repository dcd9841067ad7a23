import { type Context, UsageError } from "@netrole/core";
import type { NetworkSettings } from "@netrole/net";
import type { Backend, BackendOptions, Frontend, OpenBackend } from "./backend.ts";
import type { BlobStore } from "./blobs.ts";
import type { Binding, ProtocolBinding } from "./client/binding.ts";
import { DirectStream } from "./client/direct_stream.ts";
import { StreamError } from "./errors.ts";
import type { Policy, StreamType } from "./policy/model.ts";
import { suggest } from "./policy/problems.ts";
import { SourceBackend } from "./server/sink.ts";
import { SYSTEM_STREAM } from "./system/message.ts";
import { SystemBackend } from "./system/system_backend.ts";

/** How direct streams find their way, where the policy does not say. */
export type RuntimeNetwork = Pick<
  NetworkSettings,
  "resolver" | "routes" | "localAddress" | "interface" | "proxy"
>;

/** What a runtime is made of. */
export interface RuntimeParts {
  readonly context: Context;
  readonly policy: Policy;
  readonly blobs: BlobStore;
  readonly protocols: readonly ProtocolBinding[];
  readonly network: RuntimeNetwork;
}

/** What the streams of one policy share. */
export class Runtime {
  readonly context: Context;
  readonly blobs: BlobStore;
  readonly network: RuntimeNetwork;
  /** The policy in force. */
  policy: Policy;
  readonly #bindings = new Map<string, Binding>();
  readonly #shared = new Map<unknown, Partial<Record<"close", () => unknown>>>();
  readonly #closing = new Set<PromiseLike<unknown>>();
  readonly #warned = new Set<string>();

  constructor({ context, policy, blobs, protocols, network }: RuntimeParts) {
    this.context = context;
    this.policy = policy;
    this.blobs = blobs;
    this.network = network;
    for (const binding of protocols) this.#bindings.set(binding.protocol, binding as Binding);
  }

  /** The stream type called `name`. */
  type(name: string): StreamType {
    const { streams } = this.policy;
    if (Object.hasOwn(streams, name)) return streams[name];
    const hint = suggest(name, Object.keys(streams));
    const message = `The policy has no stream type "${name}". ${hint}`;
    throw new StreamError("unknown_stream_type", message);
  }

  /** The binding that speaks for a client's stream type, if it has one. */
  binding(type: StreamType): Binding | undefined {
    return type.server || type.local_sink ? undefined : this.#bindings.get(type.protocol);
  }

  /** Makes the back end of a client stream. */
  readonly open: OpenBackend = (
    name: string,
    front: Frontend,
    options: BackendOptions,
  ): Backend => {
    if (name === SYSTEM_STREAM) return new SystemBackend(this.context, front, options);
    if (options.classes !== undefined) {
      throw new UsageError("invalid_option", `"classes" is for ${SYSTEM_STREAM} only.`);
    }
    const type = this.type(name);
    if (type.local_sink) return new SourceBackend(this.context, front, type);
    if (this.binding(type)) return new DirectStream(this, type, front, options);
    const { protocol } = type;
    const why = type.server
      ? 'is a server. Give it to "serve" of "@netrole/ss/server".'
      : `speaks ${protocol}. Add ${protocol} of "@netrole/ss/${protocol}" to "protocols".`;
    throw new StreamError("no_binding", `"${name}" ${why}`);
  };

  /** Its one instance of `Class`, made on first use. A `close` method is awaited when it closes. */
  shared<Instance extends object>(Class: new (runtime: Runtime) => Instance): Instance {
    let instance = this.#shared.get(Class) as Instance | undefined;
    if (!instance) this.#shared.set(Class, instance = new Class(this));
    return instance;
  }

  /** Makes `close` wait for a connection that is on its way out. `closing` must not reject. */
  linger(closing: PromiseLike<unknown>): void {
    this.#closing.add(closing);
    closing.then(() => this.#closing.delete(closing));
  }

  /** Logs a warning, the first time only. */
  warn(message: string): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.context.log.warn(message);
  }

  /** Closes what is shared, and waits for the connections. */
  async close(): Promise<void> {
    const shared = [...this.#shared.values()];
    this.#shared.clear();
    await Promise.all(shared.map((instance) => instance.close?.()));
    await Promise.all(this.#closing);
  }
}
