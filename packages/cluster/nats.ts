/**
 * A backplane on NATS: one server, or a cluster.
 *
 * ```ts no-run
 * import { joinBackplane } from "@netrole/cluster";
 * import { nats } from "@netrole/cluster/nats";
 *
 * await joinBackplane(nats("nats://127.0.0.1:4222", { prefix: "chat" }));
 * ```
 *
 * @module
 */

import { setImmediate } from "node:timers/promises";
import { type Msg, PermissionViolationError, type Subscription } from "@nats-io/transport-node";
import { SteadyMap } from "@netrole/core/internal";
import type { Backplane } from "./backplane.ts";
import { engineBackplane } from "./engine/backplane.ts";
import type { Engine } from "./engine/engine.ts";
import { HEADER } from "./engine/envelope.ts";
import { connectToNats } from "./engine/nats_client.ts";
import type { EngineOptions } from "./engine/options.ts";

export type { EngineOptions, EngineTls } from "./engine/options.ts";

/** The client has no `unref`. These are the two things of its own that keep a process alive. */
interface Innards {
  protocol: {
    heartbeats: { cancel(): void };
    transport: { socket?: Record<"ref" | "unref", () => void> };
  };
}

const NATS: Engine = {
  name: "NATS",
  schemes: { nats: false, tls: true },
  defaultPort: 4222,
  clustered: true,
  async connect({ label, username, password, tls }, events, timeout) {
    const client = await connectToNats({
      servers: label,
      name: "netrole",
      ...password === undefined ? { token: username } : { user: username, pass: password },
      tls,
      timeout,
      noEcho: true,
      reconnect: false,
      resolve: false,
      ignoreClusterUpdates: true,
    });
    const close = (): void => void client.close().catch(() => {});
    const maxPayload = client.info!.max_payload;
    if (maxPayload <= HEADER) {
      close();
      throw new Error(`its max_payload of ${maxPayload} is too small`);
    }
    client.closed().then((error) => events.lost(error ?? "the connection closed"));
    const { protocol } = client as unknown as Innards;
    // The link has pings of its own.
    protocol.heartbeats.cancel();
    // The server refuses a subject with an error that answers nothing, and carries on.
    (async () => {
      for await (const status of client.status()) {
        if (status.type !== "error") continue;
        const { error } = status;
        if (!(error instanceof PermissionViolationError)) events.lost(error);
        else events.refused(error, error.subject, error.operation === "publish");
      }
    })().catch(events.lost);
    const subscriptions = new SteadyMap<string, Subscription>();
    // An error comes as a status too.
    const callback = (error: Error | null, message: Msg): void => {
      if (!error) events.frame(message.data);
    };
    return {
      maxPayload,
      update(added, removed) {
        for (const subject of added) {
          subscriptions.set(subject, client.subscribe(subject, { callback }));
        }
        for (const subject of removed) {
          subscriptions.get(subject)!.unsubscribe();
          subscriptions.delete(subject);
        }
        return client.flush();
      },
      async send(frames) {
        for (const { channel, bytes } of frames) client.publish(channel, bytes);
        await client.flush();
        // The round's refusals have arrived, but the status loop may not yet have seen them.
        await setImmediate();
      },
      setRef: (ref) => protocol.transport.socket?.[ref ? "ref" : "unref"](),
      close,
    };
  },
};

/**
 * The backplane at `nats://[user:password@ or token@]host[:port][,host…]`, or at `tls://…` for
 * TLS. Nothing connects until a context joins it.
 */
export function nats(url: string | URL, options: EngineOptions = {}): Backplane {
  return engineBackplane(NATS, url, options);
}
