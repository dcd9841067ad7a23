import { badArgument } from "./errors.ts";
import type { Link } from "./link.ts";
import { compileMatchRule, formatMatchRule, type MatchRule } from "./match_rule.ts";
import type { Message, Received } from "./message.ts";
import { BUS } from "./names.ts";
import { type MessageListener, Subscriber, type Watch } from "./subscription.ts";

interface Route {
  readonly matches: (message: Message) => boolean;
  readonly subscriber: Subscriber;
}

/** Who owns a name now, for as long as anyone needs to know. */
interface Ownership {
  owner: string | undefined;
  users: number;
  readonly listeners: Set<() => void>;
  readonly watching: Promise<Subscriber>;
  readonly known: Promise<unknown>;
}

/** The subscriptions of one connection. */
export class Signals {
  readonly #link: Link;
  /** By the member that they want, or `undefined` for any. */
  readonly #routes = new Map<string | undefined, Set<Route>>();
  readonly #names = new Map<string, Ownership>();
  #monitor: Subscriber | undefined;
  #ended = false;

  constructor(link: Link) {
    this.#link = link;
  }

  async subscribe(rule: MatchRule, listener: MessageListener | undefined): Promise<Subscriber> {
    const text = formatMatchRule({ ...rule, type: "signal" });
    if ((rule.type ?? "signal") !== "signal") {
      throw badArgument("Only a monitor sees such messages.");
    }
    if (this.#ended) throw this.#link.closedError();
    const { onBus } = this.#link.settings;
    const { sender, member } = rule;
    if (sender && !onBus) throw badArgument('Without a bus, a rule cannot have a "sender".');
    // Signals bear their sender's unique name, and anyone may send one straight to this connection.
    const tracked = sender && sender[0] !== ":" && sender !== BUS.destination;
    const name = tracked ? this.#track(sender) : undefined;
    const test = compileMatchRule(rule);
    const matches = (message: Message): boolean =>
      (!sender || message.sender === (name ? name.owner ?? "" : sender)) && test(message);

    let added = false;
    const routes = this.#routes.get(member) ?? new Set();
    const subscriber = new Subscriber(this.#link, listener, async () => {
      routes.delete(route);
      if (routes.size === 0) this.#routes.delete(member);
      // It fails only on a connection that is going, and its rules go with it.
      const removing = added && !this.#ended && this.#askBus("RemoveMatch", text).catch(() => {});
      await Promise.all([removing, tracked && this.#untrack(sender)]);
    });
    const route: Route = { matches, subscriber };
    this.#routes.set(member, routes.add(route));
    if (!onBus) return subscriber;
    const adding = this.#askBus("AddMatch", text).then(() => added = true);
    const outcomes = await Promise.allSettled([adding, name?.known]);
    const failure = outcomes.find((outcome) => outcome.status === "rejected");
    if (!failure) return subscriber;
    await subscriber.close();
    throw failure.reason;
  }

  async watchName(name: string, listener: (owner: string | undefined) => unknown): Promise<Watch> {
    const ownership = this.#track(name);
    const tell = async (): Promise<void> => {
      try {
        await listener(ownership.owner);
      } catch (error) {
        this.#link.wsi.context.report(error, "a D-Bus name's listener");
      }
    };
    try {
      await ownership.known;
    } catch (error) {
      await this.#untrack(name);
      throw error;
    }
    ownership.listeners.add(tell);
    tell();
    const close = async (): Promise<void> => {
      if (ownership.listeners.delete(tell)) await this.#untrack(name);
    };
    return { close, [Symbol.asyncDispose]: close };
  }

  monitor(rules: readonly MatchRule[], listener: MessageListener | undefined): Promise<Subscriber> {
    const link = this.#link;
    return new Promise((resolve, reject) => {
      const args = [rules.map(formatMatchRule), 0];
      const target = { ...BUS, interface: "org.freedesktop.DBus.Monitoring" };
      link.call({ ...target, member: "BecomeMonitor", signature: "asu", args }, {
        reject,
        resolve: () => {
          // There is no way back, so the subscription's end is the connection's.
          const subscriber = new Subscriber(link, listener, async () => {
            link.wsi.close();
            await link.closed.promise;
          });
          this.end(undefined);
          this.#monitor = subscriber;
          link.monitor = (message) => subscriber.push(message);
          resolve(subscriber);
        },
      });
    });
  }

  dispatch(signal: Received): void {
    this.#offer(signal, this.#routes.get(signal.member));
    this.#offer(signal, this.#routes.get(undefined));
  }

  /** Ends every subscription. Iterators throw `error` once they have read what waits. */
  end(error: Error | undefined): void {
    this.#ended = true;
    this.#monitor?.end(error);
    for (const routes of this.#routes.values()) {
      for (const { subscriber } of routes) subscriber.end(error);
    }
  }

  #offer(signal: Received, routes: Set<Route> | undefined): void {
    if (!routes) return;
    // A copy, so that a listener that subscribes again is not given the same signal for ever.
    for (const { matches, subscriber } of [...routes]) if (matches(signal)) subscriber.push(signal);
  }

  #askBus(member: string, text: string): Promise<unknown> {
    return this.#link.request({ ...BUS, member, signature: "s", args: [text] });
  }

  #track(name: string): Ownership {
    const ownership = this.#names.get(name) ?? this.#follow(name);
    this.#names.set(name, ownership);
    ownership.users++;
    return ownership;
  }

  #follow(name: string): Ownership {
    const { destination: sender, ...where } = BUS;
    const rule = { ...where, sender, member: "NameOwnerChanged", args: [name] };
    const watching = this.subscribe(rule, ({ args }) => {
      ownership.owner = args[2] as string || undefined;
      for (const listener of [...ownership.listeners]) listener();
    });
    const asking = new Promise<unknown>((resolve, reject) => {
      const call = { ...BUS, member: "GetNameOwner", signature: "s", args: [name], returns: "s" };
      this.#link.call(call, {
        resolve: ([owner]) => resolve(ownership.owner = owner as string),
        reject: (error: { code?: string }) =>
          error.code === "org.freedesktop.DBus.Error.NameHasNoOwner" ? resolve(0) : reject(error),
      });
    });
    const known = Promise.all([watching, asking]);
    const ownership: Ownership = {
      owner: undefined,
      users: 0,
      listeners: new Set(),
      watching,
      known,
    };
    return ownership;
  }

  async #untrack(name: string): Promise<void> {
    const ownership = this.#names.get(name)!;
    if (--ownership.users > 0) return;
    this.#names.delete(name);
    await ownership.watching.then((subscriber) => subscriber.close(), () => {});
  }
}
