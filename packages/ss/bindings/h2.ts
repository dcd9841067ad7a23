/**
 * Client streams over HTTP/2. Those that go the same way share a connection.
 *
 * @module
 */

import { type CloseReason, ConnectionError } from "@netrole/core";
import { connectTunnel } from "@netrole/h1";
import { ClientConnection } from "@netrole/h2/internal";
import type { ClientSession } from "@netrole/http/internal";
import { dialUrl } from "@netrole/net/internal";
import type { Binding, ProtocolBinding } from "../client/binding.ts";
import { Validity } from "../client/validity.ts";
import type { HttpVersion } from "../http/pool.ts";
import { Transaction } from "../http/transaction.ts";

const VERSION: HttpVersion = {
  multiplexed: true,
  flavour: ({ long_poll, h2q_oflow_txcr, retryScheme }) =>
    `h2 ${long_poll} ${h2q_oflow_txcr} ${retryScheme?.svalidping} ${retryScheme?.svalidhup}`,
  async dial(url, settings, type): Promise<ClientSession> {
    const limit = type.long_poll ? Infinity : undefined;
    const limits = { headerTimeout: limit, bodyTimeout: limit };
    const session = new ClientConnection(url.origin, limits, type.h2q_oflow_txcr);
    const options = { ...settings, tunnel: connectTunnel };
    const wsi = await dialUrl(url, options, ClientConnection.role, session, "h2");
    if (wsi.tls && wsi.tls.alpn !== "h2") {
      const message = `${url.origin} does not offer HTTP/2. Set "protocol" to "h1".`;
      const reason: CloseReason = { code: "no_h2", fault: "peer", message };
      wsi.abort(reason);
      throw new ConnectionError(reason);
    }
    const validity: Validity | undefined = Validity.for(wsi.context, type, {
      deaf: () => !wsi.reading,
      // A ping fails only with its connection, which the transactions on it report.
      ping: () => session.ping().then(() => validity!.confirm(), () => {}),
      hangUp: (reason) => wsi.abort(reason),
    });
    if (validity) session.closed.then(() => validity.stop());
    return session;
  },
};

const binding: Binding = { protocol: "h2", connect: (host) => new Transaction(host, VERSION) };

/** The binding for `"protocol": "h2"`. */
export const h2: ProtocolBinding = binding;
