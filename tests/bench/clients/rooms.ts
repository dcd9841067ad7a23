/**
 * Rooms across two nodes: each has a sender on the first and readers on the second, which check
 * that every message comes once and in order. Its one argument is a `RoomsLoad` as JSON.
 */

import { randomBytes } from "node:crypto";
import { createContext } from "@netrole/net";
import { connect, type Socket } from "@netrole/ws";
import { answerCounts, fail } from "./counts.ts";

/** What the load does. */
export interface RoomsLoad {
  readonly ports: readonly [from: number, to: number];
  /** Whether the nodes speak Socket.IO. */
  readonly socketIo: boolean;
  readonly rooms: number;
  readonly readers: number;
  /** Messages that each room's sender keeps on their way. */
  readonly inFlight: number;
}

const load: RoomsLoad = JSON.parse(Deno.args[0]);
const context = createContext({ driver: "linux" });
// Every contender gets the same bytes: 64 characters, as Socket.IO frames an event.
const MESSAGES = Array.from({ length: 257 }, () => `42["m","${randomBytes(32).toString("hex")}"]`);
let deliveries = 0;

async function join(port: number, room: string, take: (data: unknown) => void): Promise<Socket> {
  const joined = Promise.withResolvers<void>();
  let ready = false;
  const path = load.socketIo ? "/socket.io/?EIO=4&transport=websocket" : "/";
  const socket = await connect(`ws://127.0.0.1:${port}${path}`, {
    context,
    close: () => fail("A node closed a connection."),
    message(socket, data) {
      // Engine.IO: 0 opens, 2 pings and 3 answers. Socket.IO: 40 connects, and 42 is an event.
      if (data === "2") socket.send("3");
      else if (ready) take(data);
      else if (String(data).startsWith("0")) socket.send("40");
      else if (String(data).startsWith("40")) socket.send(`42["join","${room}"]`);
      else {
        ready = true;
        joined.resolve();
      }
    },
  });
  if (!load.socketIo) socket.send(room);
  await joined.promise;
  return socket;
}

async function openRoom(number: number): Promise<() => void> {
  const room = `room-${number}`;
  const sender = await join(load.ports[0], room, () => fail("A sender got a message."));
  let sent = number, taken = 0;
  const send = (): void => void sender.send(MESSAGES[sent++ % MESSAGES.length]);
  for (let reader = 0; reader < load.readers; reader++) {
    let due = number;
    await join(load.ports[1], room, (data) => {
      if (data !== MESSAGES[due++ % MESSAGES.length]) fail("A message was wrong or out of turn.");
      deliveries++;
      if (++taken % load.readers === 0) send();
    });
  }
  return () => {
    for (let n = 0; n < load.inFlight; n++) send();
  };
}

const starts = await Promise.all(Array.from({ length: load.rooms }, (_, n) => openRoom(n)));
for (const start of starts) start();
answerCounts(() => deliveries);
