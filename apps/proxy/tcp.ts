/** The roles that lead to TCP services. */

import type { Service } from "@netrole/core";
import { connect, raw, rawProxy, type Socket } from "@netrole/raw";
import { type Socket as WebSocketEnd, ws } from "@netrole/ws";

/** Milliseconds to connect, and for which a target that failed is then tried last. */
const PATIENCE = 5000;

function endpoint({ hostname, port }: URL): { host: string; port: number } {
  return { host: hostname, port: Number(port) };
}

/** Makes the call that connects to the next target that is alive, if any is. */
function balance(targets: readonly URL[]): () => Promise<Socket | undefined> {
  const failed = new Map<URL, number>();
  let turn = 0;
  return async () => {
    const alive = targets.filter((it) => performance.now() >= (failed.get(it) ?? 0));
    const first = turn++ % (alive.length || 1);
    for (const target of new Set([...alive.slice(first), ...alive, ...targets])) {
      try {
        return await connect({ ...endpoint(target), connectTimeout: PATIENCE, halfOpen: true });
      } catch (error) {
        failed.set(target, performance.now() + PATIENCE);
        console.error("proxy: %s", (error as Error).message);
      }
    }
  };
}

/** Carries both directions. A cut one must not look to the other side like one that ended. */
async function carry(near: Socket, far: Socket): Promise<void> {
  try {
    await Promise.all([near.readable.pipeTo(far.writable), far.readable.pipeTo(near.writable)]);
  } catch {
    near.terminate();
    far.terminate();
  }
}

/** Forwards each connection's bytes. */
export function forward(targets: readonly URL[]): Service {
  if (targets.length === 1) return rawProxy({ to: endpoint(targets[0]) });
  const next = balance(targets);
  return raw({
    halfOpen: true,
    open(client): void {
      next().then((target) => target ? carry(client, target) : client.terminate());
    },
  });
}

/** Sends each WebSocket's messages on as bytes, and what comes back as binary messages. */
export function bridge(targets: readonly URL[], origins?: readonly string[]): Service {
  const next = balance(targets);
  return ws({
    protocols: [{
      origins: origins?.includes("*") ? "*" : origins,
      // Clients name what they will speak, such as "mqtt", and give up unless that is agreed.
      handshake: (_, { protocols }) => ({ protocol: protocols[0] }),
      open: (client) => void join(client, next()),
    }],
  });
}

/** A WebSocket has no half-close, so once its last message is passed on the target is let go. */
async function join(client: WebSocketEnd, connecting: Promise<Socket | undefined>): Promise<void> {
  // Messages are kept from now on. Some clients, such as MQTT's, speak at once.
  const { readable, writable } = client;
  const target = await connecting;
  if (!target) {
    client.close(1014, "No target could be reached.");
    return await readable.cancel();
  }
  // This fails if the client has gone, which must not cut what it said last.
  target.readable.pipeTo(writable, { preventCancel: true }).catch(() => {});
  try {
    await readable.pipeTo(target.writable, { preventCancel: true });
    await target.close();
  } catch {
    target.terminate();
    client.terminate();
  }
}
