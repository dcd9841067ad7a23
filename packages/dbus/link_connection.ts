import {
  type CloseReason,
  type Context,
  type DrainOptions,
  NetroleError,
  type SendResult,
  Sul,
  UsageError,
} from "@netrole/core";
import { checkOptions, is, onAbort, type Rules } from "@netrole/core/internal";
import { type Call, CALL_RULES, type CallOptions, type Target } from "./calls.ts";
import type { Credentials, DBusConnection, RequestNameOptions, Signal } from "./connection.ts";
import type { InterfaceDefinition } from "./definition.ts";
import { badArgument, standardError } from "./errors.ts";
import { type NodeInfo, parseIntrospection } from "./introspection.ts";
import type { Link } from "./link.ts";
import type { MatchRule } from "./match_rule.ts";
import { NO_REPLY_EXPECTED, SIGNAL } from "./message.ts";
import { BUS, checkName, INTROSPECTABLE, PROPERTIES, valid } from "./names.ts";
import type { Export, ExportedInterface } from "./objects.ts";
import { createProxy, type InterfaceProxy, unwrap } from "./proxy.ts";
import type { MessageListener, Subscription, Watch } from "./subscription.ts";
import type { Variant } from "./variant.ts";

const { destination, path, member, signature, args } = CALL_RULES;
const SIGNAL_RULES: Rules<Signal> = {
  destination,
  path,
  interface: is.string,
  member,
  signature,
  args,
};

const NAME_RULES: Rules<RequestNameOptions> = {
  allowReplacement: is.boolean,
  replace: is.boolean,
  queue: is.boolean,
  signal: is.object,
};

const CUT: CloseReason = {
  code: "shutdown",
  fault: "local",
  message: "The D-Bus connection was closed before its calls had finished.",
};

/** What authentication found out. */
export type Identity = Pick<DBusConnection, "guid" | "credentials">;

/** The connection that users hold. */
export class LinkConnection implements DBusConnection {
  uniqueName: string | undefined;
  readonly guid: string;
  readonly credentials: Credentials | undefined;
  readonly #link: Link;

  constructor(link: Link, { guid, credentials }: Identity) {
    this.#link = link;
    this.guid = guid;
    this.credentials = credentials;
  }

  get passesDescriptors(): boolean {
    return this.#link.channel !== undefined;
  }

  get context(): Context {
    return this.#link.wsi.context;
  }

  get ready(): Promise<void> {
    return this.#link.wsi.ready;
  }

  get closed(): Promise<CloseReason> {
    return this.#link.closed.promise;
  }

  call<Reply extends unknown[]>(call: Call): Promise<Reply> {
    return new Promise<unknown[]>((resolve, reject) => {
      checkOptions("call", call, CALL_RULES);
      this.#link.call(call, { resolve, reject });
    }) as Promise<Reply>;
  }

  async getProperty<Value>(target: Target, name: string, options?: CallOptions): Promise<Value> {
    const call = { ...options, member: "Get", signature: "ss", returns: "v" };
    return (await this.#property<Variant<Value>>(target, call, name)).value;
  }

  async getProperties(target: Target, options?: CallOptions): Promise<Map<string, unknown>> {
    const call = { ...options, member: "GetAll", signature: "s", returns: "a{sv}" };
    return unwrap(await this.#property(target, call));
  }

  async setProperty(
    target: Target,
    name: string,
    value: Variant,
    options?: CallOptions,
  ): Promise<void> {
    await this.#property(target, { ...options, member: "Set", signature: "ssv" }, name, value);
  }

  async introspect(object: Omit<Target, "interface">, options?: CallOptions): Promise<NodeInfo> {
    const method = { interface: INTROSPECTABLE, member: "Introspect", returns: "s" };
    const [xml] = await this.call<[string]>({ ...options, ...object, ...method });
    return parseIntrospection(xml);
  }

  async proxy<Methods>(target: Target, options?: CallOptions): Promise<InterfaceProxy<Methods>> {
    checkName("interface", target.interface, valid.interface);
    const { interfaces } = await this.introspect(target, options);
    const info = interfaces.find(({ name }) => name === target.interface);
    if (info) return createProxy(this, { ...target }, info) as InterfaceProxy<Methods>;
    const known = interfaces.map(({ name }) => name).join(", ") || "none";
    const message = `${target.path} has no interface ${target.interface}. It has ${known}.`;
    throw standardError("UnknownInterface", message);
  }

  async subscribe<Args extends unknown[]>(
    rule: MatchRule,
    listener?: MessageListener<Args>,
  ): Promise<Subscription<Args>> {
    const subscription: Subscription = await this.#link.signals
      .subscribe(rule, listener as MessageListener | undefined);
    return subscription as Subscription<Args>;
  }

  async monitor(
    rules: readonly MatchRule[] = [],
    listener?: MessageListener,
  ): Promise<Subscription> {
    this.#needBus("monitor");
    return await this.#link.signals.monitor(rules, listener);
  }

  async requestName(name: string, options: RequestNameOptions = {}): Promise<"owner" | "queued"> {
    this.#needBus("requestName");
    checkOptions("requestName", options, NAME_RULES);
    const { allowReplacement, replace, queue, signal } = options;
    const args = [name, (allowReplacement ? 1 : 0) | (replace ? 2 : 0) | (queue ? 0 : 4)];
    const [reply] = await this.call({
      ...BUS,
      member: "RequestName",
      signature: "su",
      args,
      signal,
    });
    // PRIMARY_OWNER is 1, IN_QUEUE 2, EXISTS 3 and ALREADY_OWNER 4.
    if (reply !== 3) return reply === 2 ? "queued" : "owner";
    const message = `Another connection owns ${name}. Stop it, or ask with "queue" or "replace".`;
    throw new NetroleError("name_taken", message);
  }

  async releaseName(name: string): Promise<boolean> {
    this.#needBus("releaseName");
    const [reply] = await this.call({
      ...BUS,
      member: "ReleaseName",
      signature: "s",
      args: [name],
    });
    return reply === 1;
  }

  async watchName(name: string, listener: (owner: string | undefined) => unknown): Promise<Watch> {
    this.#needBus("watchName");
    checkName("name", name, valid.busName);
    return await this.#link.signals.watchName(name, listener);
  }

  export(path: string, definition: InterfaceDefinition): ExportedInterface {
    return this.#link.objects.export(path, definition);
  }

  exportManager(path: string): Export {
    return this.#link.objects.exportManager(path);
  }

  emit(signal: Signal): SendResult {
    checkOptions("emit", signal, SIGNAL_RULES);
    if (!signal.path || !signal.interface || !signal.member) {
      throw badArgument('A signal needs a "path", an "interface" and a "member".');
    }
    const { signature = "", args = [] } = signal;
    return this.#link.send(SIGNAL, NO_REPLY_EXPECTED, signal, signature, args);
  }

  async close({ timeout = 10_000, signal }: DrainOptions = {}): Promise<void> {
    const { wsi } = this.#link;
    if (wsi.state === "closed") return void await this.closed;
    const deadline = new Sul(this.context.scheduler, () => wsi.abort(CUT));
    deadline.schedule(timeout * 1000);
    this.#link.drain();
    const forget = onAbort(signal, () => wsi.abort(CUT));
    await this.closed;
    deadline.cancel();
    forget();
  }

  ref(): void {
    this.#link.wsi.ref();
  }

  unref(): void {
    this.#link.wsi.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #property<Value>(
    target: Target,
    call: Omit<Call, "path">,
    ...rest: unknown[]
  ): Promise<Value> {
    const args = [target.interface, ...rest];
    return (await this.call<[Value]>({ ...call, ...target, interface: PROPERTIES, args }))[0];
  }

  #needBus(method: string): void {
    if (this.#link.settings.onBus) return;
    throw new UsageError("unsupported", `${method} needs a bus, and this is a peer-to-peer link.`);
  }
}
