import { type Service, UsageError, type Wsi } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { formatServerAddress } from "./address.ts";
import type { Credentials, DBusConnection } from "./connection.ts";
import { ownUid } from "./host.ts";
import { MAX_MESSAGE_SIZE } from "./limits.ts";
import { type Admission, ServerHandshake, serverHandshakeRole } from "./server_handshake.ts";
import { CONNECTION_RULES, type ConnectionOptions, createSettings } from "./settings.ts";

/** Options for the {@linkcode dbus} role. */
export interface DBusOptions extends ConnectionOptions {
  /** Takes each peer that is let in. Export before any `await`, as its calls may come at once. */
  open(peer: DBusConnection): unknown;
  /** Says at once whether to let in a peer that used EXTERNAL. @default this process's user only */
  authorize?(credentials: Credentials): boolean;
  /** Lets in, by ANONYMOUS, anyone who can reach the socket. @default false */
  anonymous?: boolean;
  /** Milliseconds that a peer gets to authenticate. @default 30000 */
  handshakeTimeout?: number;
  /** A peer that starts a larger message is disconnected. @default 128 MiB */
  maxMessageSize?: number;
}

/** Options for {@linkcode serve}. */
export interface ServeOptions extends DBusOptions, ListenSettings {}

/** A peer-to-peer D-Bus server. */
export interface DBusServer extends Listener {
  /** The D-Bus address that clients connect to, such as `unix:path=/run/app,guid=…`. */
  readonly url: string;
}

const RULES: Rules<DBusOptions> = {
  ...CONNECTION_RULES,
  open: is.function,
  authorize: is.function,
  anonymous: is.boolean,
  handshakeTimeout: is.duration,
  maxMessageSize: is.between(16, MAX_MESSAGE_SIZE),
};

/** The server side of peer-to-peer D-Bus, for a listener's `roles`. */
export function dbus(options: DBusOptions): Service {
  checkOptions("dbus", options, RULES);
  return createService(options, createGuid());
}

/** Listens for peer-to-peer connections. It is no bus: peers do not see each other. */
export async function serve(options: ServeOptions): Promise<DBusServer> {
  checkOptions("serve", options, { ...RULES, ...LISTEN_SETTING_RULES });
  if (options.path === undefined && !options.anonymous) {
    const message =
      'serve: only a Unix socket tells who a peer is. Give a "path", or set "anonymous".';
    throw new UsageError("invalid_option", message);
  }
  const guid = createGuid();
  const roles = [createService(options, guid)];
  const listener = await listen({ ...pickOptions(options, LISTEN_SETTING_RULES), roles });
  return Object.assign(listener, { url: formatServerAddress(listener.address, guid) });
}

function createService(options: DBusOptions, guid: string): Service {
  const { open, authorize, anonymous = false, handshakeTimeout = 30_000 } = options;
  if (!open) throw new UsageError("invalid_option", 'A D-Bus server needs an "open" handler.');
  if (anonymous && authorize) {
    const message = 'With "anonymous", a peer that "authorize" refuses gets in. Set only one.';
    throw new UsageError("invalid_option", message);
  }
  const admission: Admission = {
    settings: createSettings(options, "client"),
    guid,
    anonymous,
    handshakeTimeout,
    authorize: authorize ?? (({ uid }) => anonymous || uid === ownUid()),
    open,
  };
  return {
    name: "dbus",
    bind({ vhost: { context: { driver } } }) {
      if (driver !== "linux" && !anonymous) {
        const message = `The ${driver} driver cannot tell who a D-Bus peer is. Use Deno on Linux ` +
          'with --allow-ffi, or set "anonymous" and guard the socket by its folder\'s permissions.';
        throw new UsageError("unsupported", message);
      }
      return {
        sniff: (bytes: Uint8Array) => bytes[0] === 0,
        accept: (wsi: Wsi) => wsi.become(serverHandshakeRole, new ServerHandshake(wsi, admission)),
      };
    },
  };
}

function createGuid(): string {
  return crypto.randomUUID().replaceAll("-", "");
}
