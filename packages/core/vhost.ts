import type { Context } from "./context.ts";
import { Directory } from "./directory.ts";
import { checkOptions, is, type Rules } from "./options.ts";
import { BoundProtocol, type Protocol, type ProtocolOptions } from "./protocol.ts";
import { Topics } from "./topics.ts";

/** Options for {@linkcode Context.createVhost}. */
export interface VhostOptions {
  /** The name for logs and metrics. On a backplane, vhosts of one name share topics. @default "default" */
  name?: string;
  /** Settings for each protocol's `init`, by the protocol's name. */
  protocolOptions?: Readonly<Record<string, ProtocolOptions>>;
  /** The most topics and filters that one subscriber may hold. @default 10000 */
  maxSubscriptions?: number;
}

const RULES: Rules<VhostOptions> = {
  name: is.string,
  protocolOptions: is.object,
  maxSubscriptions: is.count,
};

/**
 * One application's world: its topics, and the state of its protocols. Give the same vhost to
 * several listeners, and their connections share it.
 */
export class Vhost {
  /** The name for logs and metrics. */
  readonly name: string;
  /** The context that it belongs to. */
  readonly context: Context;
  /** Its publish and subscribe. */
  readonly topics: Topics;
  readonly #options: ReadonlyMap<string | undefined, ProtocolOptions>;
  // Weak, because a program may make a new protocol object for every connection.
  readonly #bound = new WeakMap<Protocol, BoundProtocol>();
  readonly #destroyers: (() => void | Promise<void>)[] = [];
  readonly #report = (error: unknown): void => this.context.report(error, "a subscriber");

  /** Use {@linkcode Context.createVhost}, which also destroys it with the context. */
  constructor(context: Context, options: VhostOptions = {}) {
    checkOptions("createVhost", options, RULES);
    this.name = options.name ?? "default";
    this.context = context;
    this.topics = new Topics(options.maxSubscriptions ?? 10_000, this.#report);
    this.#options = new Map(Object.entries(options.protocolOptions ?? {}));
    const directory = Directory.of(context);
    directory.add(this.topics, options.name ?? directory.freeName(""));
  }

  /** The protocol's state and connections here. The first call runs its `init`. */
  bind<Shared>(protocol: Protocol<Shared>): BoundProtocol<Shared> {
    const known = this.#bound.get(protocol);
    if (known) return known as BoundProtocol<Shared>;
    const shared = protocol.init?.(this, this.#options.get(protocol.name) ?? {}) as Shared;
    const bound = new BoundProtocol(shared, this.#report);
    this.#bound.set(protocol, bound);
    if (protocol.destroy) this.#destroyers.push(() => protocol.destroy!(shared, this));
    return bound;
  }

  /** Runs each protocol's `destroy`, last bound first. Close the vhost's listeners before this. */
  async destroy(): Promise<void> {
    for (let destroy; (destroy = this.#destroyers.pop());) {
      try {
        await destroy();
      } catch (error) {
        this.context.report(error, "a protocol's destroy hook");
      }
    }
    Directory.of(this.context).remove(this.topics);
  }
}
