import type { Call, CallOptions, Target } from "./calls.ts";
import type { DBusConnection } from "./connection.ts";
import { signatureOf } from "./definition.ts";
import { badArgument, describe } from "./errors.ts";
import type { InterfaceInfo, NamedInfo } from "./introspection.ts";
import { PROPERTIES } from "./names.ts";
import type { MessageListener, Subscription, Watch } from "./subscription.ts";
import { Variant } from "./variant.ts";

/** Methods of which nothing is known until run time. */
export type AnyMethods = Readonly<Record<string, (...args: unknown[]) => Promise<unknown>>>;

/** One interface of a remote object, with the types that its introspection gave. */
export interface InterfaceProxy<Methods = AnyMethods> {
  /** What introspection said of it. */
  readonly info: InterfaceInfo;
  /** Its methods. Each resolves with its one result, an array of several, or `undefined`. */
  readonly methods: Methods;
  /** Calls a method with options of its own, and resolves with all of the reply's values. */
  call(member: string, args?: readonly unknown[], options?: CallOptions): Promise<unknown[]>;
  /** Reads a property. */
  get<Value = unknown>(property: string, options?: CallOptions): Promise<Value>;
  /** Reads all the properties. */
  getAll(options?: CallOptions): Promise<Map<string, unknown>>;
  /** Writes a property. */
  set(property: string, value: unknown, options?: CallOptions): Promise<void>;
  /** Subscribes to one of its signals. */
  subscribe<Args extends unknown[] = unknown[]>(
    signal: string,
    listener?: MessageListener<Args>,
  ): Promise<Subscription<Args>>;
  /** Hears of properties that have new values, and of those that changed but were not sent. */
  watch(
    listener: (changed: Map<string, unknown>, invalidated: string[]) => unknown,
  ): Promise<Watch>;
}

/** The values of an `a{sv}`, without their variants. */
export function unwrap(values: Map<string, Variant>): Map<string, unknown> {
  return new Map(Array.from(values, ([name, { value }]) => [name, value]));
}

export function createProxy(
  bus: DBusConnection,
  target: Target,
  info: InterfaceInfo,
): InterfaceProxy {
  const lookUp = <Info extends NamedInfo>(kind: string, list: Info[]): (name: string) => Info => {
    const byName = new Map(list.map((each) => [each.name, each]));
    return (name) => {
      const found = byName.get(name);
      if (found) return found;
      throw badArgument(`${info.name} has no ${kind} ${describe(name)}.`);
    };
  };
  const method = lookUp("method", info.methods);
  const property = lookUp("property", info.properties);
  const signal = lookUp("signal", info.signals);
  const { destination, path } = target;

  const callOf = (member: string): Call => {
    const { in: takes, out, annotations } = method(member);
    const noReply = annotations["org.freedesktop.DBus.Method.NoReply"] === "true";
    const [signature, returns] = [signatureOf(takes), signatureOf(out)];
    return { destination, path, interface: info.name, member, signature, returns, noReply };
  };
  const methods: Record<string, AnyMethods[string]> = Object.create(null);
  for (const { name } of info.methods) {
    const call = callOf(name);
    methods[name] = (...args) => bus.call({ ...call, args }).then(resultOf);
  }
  const sender = bus.uniqueName === undefined ? undefined : destination;

  return {
    info,
    methods,
    call: async (member, args, options) => await bus.call({ ...options, ...callOf(member), args }),
    get: (name, options) => bus.getProperty(target, name, options),
    getAll: (options) => bus.getProperties(target, options),
    async set(name, value, options) {
      await bus.setProperty(target, name, new Variant(property(name).type, value), options);
    },
    async subscribe(member, listener) {
      signal(member);
      return await bus.subscribe({ sender, path, interface: info.name, member }, listener);
    },
    watch: (listener) =>
      bus.subscribe<[string, Map<string, Variant>, string[]]>(
        { sender, path, interface: PROPERTIES, member: "PropertiesChanged", args: [info.name] },
        ({ signature, args }) => signature === "sa{sv}as" && listener(unwrap(args[1]), args[2]),
      ),
  };
}

function resultOf(values: unknown[]): unknown {
  return values.length > 1 ? values : values[0];
}
