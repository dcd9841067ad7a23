import type { Socket } from "node:net";
import {
  connect,
  type ConnectionOptions,
  getTransportFactory,
  type NatsConnection,
} from "@nats-io/transport-node";

/**
 * The client's `connect`, made safe from resets. The client strips its socket of every listener
 * between the steps of its handshake and as it closes, and an error that comes just then, as from a
 * server that refuses and hangs up, would end the process.
 */
export function connectToNats(options: ConnectionOptions): Promise<NatsConnection> {
  const connecting = connect(options);
  // Each call registers an object of its own, and makes its transport in a later microtask.
  const registered = getTransportFactory()!;
  const create = registered.factory!;
  registered.factory = () => guardSockets(create());
  return connecting;
}

/** A transport notes each socket as `pending` when it makes it. */
function guardSockets<Transport extends object>(transport: Transport): Transport {
  let pending: Socket | undefined;
  return Object.defineProperty(transport, "pending", {
    get: () => pending,
    set(socket: Socket | undefined): void {
      pending = socket;
      if (!socket) return;
      const removeAll = socket.removeAllListeners.bind(socket);
      socket.removeAllListeners = () => removeAll().on("error", () => {});
    },
  });
}
