import type { CloseReason, Context, DrainOptions, SendResult } from "@netrole/core";
import type { Call, CallOptions, Target } from "./calls.ts";
import type { InterfaceDefinition } from "./definition.ts";
import type { NodeInfo } from "./introspection.ts";
import type { MatchRule } from "./match_rule.ts";
import type { Export, ExportedInterface } from "./objects.ts";
import type { AnyMethods, InterfaceProxy } from "./proxy.ts";
import type { MessageListener, Subscription, Watch } from "./subscription.ts";
import type { Variant } from "./variant.ts";

/** A signal to send. Without a `destination`, it goes to whoever listens. */
export interface Signal extends Target {
  /** The signal's name. */
  member: string;
  /** The types of `args`. @default "" */
  signature?: string;
  /** One value for each complete type in `signature`. @default [] */
  args?: readonly unknown[];
}

/** How a name is asked for. */
export interface RequestNameOptions {
  /** Lets a later request with `replace` take the name away. @default false */
  allowReplacement?: boolean;
  /** Takes the name from an owner that allows it. @default false */
  replace?: boolean;
  /** Waits in line for a name that is taken, rather than fail. @default false */
  queue?: boolean;
  /** Stops waiting for the bus's answer when it aborts. */
  signal?: AbortSignal;
}

/** Who the other end of a Unix socket is, on the kernel's word. */
export interface Credentials {
  /** Its process. */
  readonly pid: number;
  /** Its effective user when it connected. */
  readonly uid: number;
  /** Its effective group when it connected. */
  readonly gid: number;
}

/** A connection to a bus or to a single peer. Either way it can both call and serve. */
export interface DBusConnection extends AsyncDisposable {
  /** The name that the bus gave it, such as `:1.42`. Without a bus there is none. */
  readonly uniqueName: string | undefined;
  /** The id of the server's address. */
  readonly guid: string;
  /** The process at the other end, on a Unix socket of the Linux driver. */
  readonly credentials: Credentials | undefined;
  /** Whether descriptors can be passed. */
  readonly passesDescriptors: boolean;
  /** The context that it runs on. */
  readonly context: Context;
  /** Resolves once there is room to send more, or it has closed. */
  readonly ready: Promise<void>;
  /** Resolves with the reason once it has closed. It never rejects. */
  readonly closed: Promise<CloseReason>;

  /** Calls a method, and resolves with the reply's values. An error reply is a `DBusError`. */
  call<Reply extends unknown[] = unknown[]>(call: Call): Promise<Reply>;
  /** Reads a property. */
  getProperty<Value = unknown>(target: Target, name: string, options?: CallOptions): Promise<Value>;
  /** Reads all of an interface's properties. */
  getProperties(target: Target, options?: CallOptions): Promise<Map<string, unknown>>;
  /** Writes a property. */
  setProperty(target: Target, name: string, value: Variant, options?: CallOptions): Promise<void>;
  /** Asks an object what it has. */
  introspect(object: Omit<Target, "interface">, options?: CallOptions): Promise<NodeInfo>;
  /** Introspects an interface, so that it can be used without signatures. */
  proxy<Methods = AnyMethods>(
    target: Target,
    options?: CallOptions,
  ): Promise<InterfaceProxy<Methods>>;
  /** Subscribes to signals. None that is sent after this resolves is missed. */
  subscribe<Args extends unknown[] = unknown[]>(
    rule: MatchRule,
    listener?: MessageListener<Args>,
  ): Promise<Subscription<Args>>;
  /** Becomes a monitor of the messages that match any rule, or of all. It can then send nothing. */
  monitor(rules?: readonly MatchRule[], listener?: MessageListener): Promise<Subscription>;

  /** Asks for a well-known name. It rejects with the code `name_taken` if that is refused. */
  requestName(name: string, options?: RequestNameOptions): Promise<"owner" | "queued">;
  /** Gives up a name, or a place in line for it. Resolves with whether it had either. */
  releaseName(name: string): Promise<boolean>;
  /** Tells `listener` the unique name of a name's owner, now and at each change. */
  watchName(name: string, listener: (owner: string | undefined) => unknown): Promise<Watch>;
  /** Serves an interface at a path, with Peer, Introspectable and Properties beside it. */
  export(path: string, definition: InterfaceDefinition): ExportedInterface;
  /** Serves an ObjectManager, which lists and announces all that is exported below `path`. */
  exportManager(path: string): Export;
  /** Sends a signal that belongs to no exported interface. */
  emit(signal: Signal): SendResult;

  /** Refuses new calls, lets those under way finish until time is up, and closes. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}
