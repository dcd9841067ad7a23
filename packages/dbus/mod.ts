/**
 * D-Bus with no libdbus: a client and a service, on a bus or peer to peer.
 *
 * ```ts
 * import { connect } from "@netrole/dbus";
 *
 * await using bus = await connect("session");
 * bus.export("/com/example/Greeter", {
 *   name: "com.example.Greeter",
 *   methods: { Greet: { in: "s", out: "s", handler: ([name]) => `Hello, ${name}` } },
 * });
 * await bus.requestName("com.example.Greeter");
 * ```
 *
 * @module
 */

export type { Call, CallOptions, Target } from "./calls.ts";
export { connect, type ConnectOptions } from "./connect.ts";
export type { Credentials, DBusConnection, RequestNameOptions, Signal } from "./connection.ts";
export type {
  Arguments,
  InterfaceDefinition,
  MethodDefinition,
  PropertyDefinition,
} from "./definition.ts";
export { DBusError } from "./errors.ts";
export type { ArgumentInfo, InterfaceInfo, NamedInfo, NodeInfo } from "./introspection.ts";
export { fromJson, toJson } from "./json.ts";
export type { MatchRule } from "./match_rule.ts";
export type { Message, MessageType } from "./message.ts";
export type { Export, ExportedInterface } from "./objects.ts";
export type { AnyMethods, InterfaceProxy } from "./proxy.ts";
export { dbus, type DBusOptions, type DBusServer, serve, type ServeOptions } from "./serve.ts";
export type { ConnectionOptions } from "./settings.ts";
export type { MessageListener, Subscription, Watch } from "./subscription.ts";
export { UnixFd } from "./unix_fd.ts";
export { Variant } from "./variant.ts";
