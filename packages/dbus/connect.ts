import { ConnectionError, type Context } from "@netrole/core";
import {
  abortable,
  checkOptions,
  is,
  pickOptions,
  type Rules,
  timedOut,
  withDeadline,
} from "@netrole/core/internal";
import { defaultContext, dial, type DialSettings } from "@netrole/net";
import { DIAL_SETTING_RULES } from "@netrole/net/internal";
import { type Candidate, locateBus, parseAddress } from "./address.ts";
import { ClientHandshake, clientHandshakeRole } from "./client_handshake.ts";
import type { DBusConnection } from "./connection.ts";
import { badArgument, describe } from "./errors.ts";
import { ownUid, readVariable } from "./host.ts";
import { BUS } from "./names.ts";
import { CONNECTION_RULES, type ConnectionOptions, createSettings } from "./settings.ts";

/** Options for {@linkcode connect}. `connectTimeout` covers authentication too. */
export interface ConnectOptions extends ConnectionOptions, DialSettings {
  /** The other end is a single peer, not a bus, so there are no names. @default false */
  peer?: boolean;
}

const RULES: Rules<ConnectOptions> = {
  ...CONNECTION_RULES,
  ...DIAL_SETTING_RULES,
  peer: is.boolean,
};

/**
 * Connects to the `"session"` bus, the `"system"` bus, or an address such as `unix:path=/run/bus`.
 * Of a list of addresses, the first that works is used. It rejects with a `ConnectionError`.
 */
export async function connect(
  address: string = "session",
  options: ConnectOptions = {},
): Promise<DBusConnection> {
  if (typeof address !== "string") {
    throw badArgument(`connect: the address comes first, as a string, not ${describe(address)}.`);
  }
  checkOptions("connect", options, RULES);
  const context = options.context ?? defaultContext();
  const failures: ConnectionError[] = [];
  for (const candidate of parseAddress(locateBus(address, readVariable))) {
    try {
      return await attempt(context, candidate, options);
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      failures.push(error);
    }
  }
  const [first] = failures;
  if (failures.length === 1) throw first;
  const message = failures.map((failure) => failure.message).join(" ");
  throw new ConnectionError({ code: first.code, fault: first.fault, message, cause: first });
}

function attempt(
  context: Context,
  { endpoint, guid }: Candidate,
  options: ConnectOptions,
): Promise<DBusConnection> {
  const settings = createSettings(options, options.peer ? "server" : "bus");
  const { connectTimeout: timeout = 30_000 } = options;
  const expired = (): Error =>
    new ConnectionError(timedOut("the D-Bus server", "connectTimeout", timeout));
  return withDeadline(context, { timeout, signal: options.signal, expired }, async (signal) => {
    const handshake = new ClientHandshake(settings, ownUid(), guid);
    const where = { ...pickOptions(options, DIAL_SETTING_RULES), ...endpoint, context, signal };
    const wsi = await dial(where, clientHandshakeRole, handshake);
    try {
      const connection = await abortable(handshake.done.promise, signal);
      // This takes effect at the end of the turn, by when the caller has exported its objects.
      wsi.resume();
      if (settings.onBus) {
        const hello = { ...BUS, member: "Hello", returns: "s", signal, timeout: Infinity };
        [connection.uniqueName] = await connection.call<[string]>(hello);
      }
      return connection;
    } catch (error) {
      wsi.abort();
      throw error;
    }
  });
}
