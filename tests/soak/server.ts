/** The serving end: every role on one port, with and without TLS. */

import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { createBroker, overWebSocket } from "@netrole/mqtt";
import { listen } from "@netrole/net";
import { ws } from "@netrole/ws";
import { message } from "./ledger.ts";
import { PORT, TIMEOUT } from "./plan.ts";

export const ROOM_MESSAGE_SIZE = 300;

export async function startServer({ context, ledger, faults, identity }) {
  const broker = soakBroker(context, ledger);
  const http = {
    fetch: (request, info) => answer(ledger, request, info),
    headerTimeout: TIMEOUT,
    bodyTimeout: TIMEOUT,
    idleTimeout: TIMEOUT,
    sendTimeout: TIMEOUT,
  };
  await listen({
    context,
    host: "0.0.0.0",
    port: PORT,
    tls: { ...identity, handshakeTimeout: TIMEOUT },
    allowPlain: true,
    sniffTimeout: TIMEOUT,
    roles: [
      { name: "faults", bind: (site) => faults.watch(site) },
      broker,
      h2(http),
      h1(http),
      ws({ protocols: [soakProtocol(ledger), overWebSocket(broker)] }),
    ],
  });
  return {
    gauges() {
      const { sessions, subscriptions, queued } = broker.stats;
      return { "broker entries": sessions + subscriptions + queued };
    },
  };
}

/** Reads the whole body, and then sends as many messages back. */
async function answer(ledger, request, info) {
  const account = ledger.open(JSON.parse(request.headers.get("plan")));
  const ended = info.completed.then(() => "done", (error) => error.code ?? error.name);
  try {
    for await (const chunk of request.body) account.takeBytes(chunk);
    if (account.received !== account.plan.count) account.problem("a cut body seemed whole");
  } catch {
    return new Response(null, { status: 400 });
  } finally {
    ended.then((how) => account.end(how));
  }
  if (account.plan.count === 1) return new Response(account.next());
  const pull = (body) =>
    account.sent < account.received ? body.enqueue(account.next()) : body.close();
  return new Response(new ReadableStream({ pull }));
}

/** Echoes, or publishes the room's next message for each that a member sends. */
function soakProtocol(ledger) {
  const rooms = new Map();
  const leave = (socket) => {
    const room = rooms.get(socket.data.plan.room);
    if (room?.members.delete(socket.data) && room.members.size === 0) {
      rooms.delete(socket.data.plan.room);
    }
  };
  return {
    name: "soak",
    compression: true,
    pingInterval: TIMEOUT / 4,
    pongTimeout: TIMEOUT,
    closeTimeout: TIMEOUT,
    sendTimeout: TIMEOUT,
    handshake: (request) => ({ data: JSON.parse(request.headers.get("plan")) }),
    open(socket) {
      const { plan } = socket.data = ledger.open(socket.data);
      if (plan.kind !== "ws-publish") return;
      if (!rooms.has(plan.room)) rooms.set(plan.room, { published: 0, members: new Set() });
      const room = rooms.get(plan.room);
      room.members.add(socket.data);
      socket.subscribe(`${plan.room}`);
      socket.send(`${room.published}`);
    },
    message(socket, data) {
      const account = socket.data;
      const { plan } = account;
      if (data === "bye") {
        leave(socket);
        socket.unsubscribe(`${plan.room}`);
        return socket.send("bye");
      }
      account.take(data);
      if (plan.kind === "ws") return (account.sent++, socket.send(data));
      const room = rooms.get(plan.room);
      for (const member of room.members) member.sent++;
      const news = message(plan.room, room.published++, ROOM_MESSAGE_SIZE);
      socket.publish(`${plan.room}`, news, { self: true });
    },
    close(socket, info) {
      leave(socket);
      socket.data.end(info.clean ? "done" : info.error?.code ?? `${info.code}`);
    },
  };
}

/** Each client subscribes to what it publishes. */
function soakBroker(context, ledger) {
  return createBroker({
    context,
    handshakeTimeout: TIMEOUT,
    sendTimeout: TIMEOUT,
    sysInterval: Infinity,
    onConnect: (client) => void (client.data = ledger.open(JSON.parse(client.username))),
    onDisconnect: (client, reason) => client.data.end(reason.code),
    authorizePublish({ data: account }, { payload }) {
      account.take(payload);
      account.sent++;
      return true;
    },
    // The books show what was lost.
    onDrop() {},
  });
}
