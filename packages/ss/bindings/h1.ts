/**
 * Client streams over HTTP/1.1.
 *
 * @module
 */

import { ClientConnection, dialUrl } from "@netrole/h1/internal";
import type { ClientSession } from "@netrole/http/internal";
import type { Binding, ProtocolBinding } from "../client/binding.ts";
import type { HttpVersion } from "../http/pool.ts";
import { Transaction } from "../http/transaction.ts";

const VERSION: HttpVersion = {
  multiplexed: false,
  flavour: (type) => type.long_poll ? "h1 patient" : "h1",
  async dial(url, settings, type): Promise<ClientSession> {
    const limit = type.long_poll ? Infinity : undefined;
    const session = new ClientConnection(url.origin, { headerTimeout: limit, bodyTimeout: limit });
    await dialUrl(url, settings, ClientConnection.role, session);
    return session;
  },
};

const binding: Binding = { protocol: "h1", connect: (host) => new Transaction(host, VERSION) };

/** The binding for `"protocol": "h1"`. */
export const h1: ProtocolBinding = binding;
