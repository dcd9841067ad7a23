import { Sul } from "@netrole/core";
import { SteadyMap } from "@netrole/core/internal";
import type { Message, Socket } from "@netrole/ws";
import type { Plugin } from "./plugin.ts";

const MAX_ROOM_NAME = 128;
/** A member with more than this waiting for it holds up its room. */
const HIGH_WATERMARK = 64 * 1024;
/** As in libwebsockets: how long it may do so while it takes nothing. */
const PATIENCE_MICROSECONDS = 3_000_000;

interface Room {
  readonly members: Set<Socket>;
  /** It is set while the room waits for members that are behind. */
  stall?: Promise<void>;
}

/** Sends each message to all in the sender's room, which `?mirror=` names. The data is its topic. */
export const mirror: Plugin<string, SteadyMap<string, Room>> = {
  name: "lws-mirror-protocol",
  compression: true,
  origins: "*",
  maxMessageSize: 1024 * 1024,
  highWatermark: HIGH_WATERMARK,

  init: () => new SteadyMap(),

  handshake(request) {
    const room = new URL(request.url).searchParams.get("mirror") ?? "";
    if (room.length <= MAX_ROOM_NAME) {
      return { data: `lws-mirror-protocol/${encodeURIComponent(room)}` };
    }
    return new Response(`A mirror's name has up to ${MAX_ROOM_NAME} characters.\n`, {
      status: 400,
    });
  },

  open(socket): void {
    const { shared: rooms, data: topic } = socket;
    if (!rooms.has(topic)) rooms.set(topic, { members: new Set() });
    rooms.get(topic)!.members.add(socket);
    socket.subscribe(topic);
  },

  message: (socket, data) => reflect(socket.shared.get(socket.data)!, socket, data),

  close(socket): void {
    const { members } = socket.shared.get(socket.data)!;
    members.delete(socket);
    if (members.size === 0) socket.shared.delete(socket.data);
  },
};

/** While the promise that this gives is pending, the sender is not read. */
function reflect(room: Room, sender: Socket<string>, data: Message): Promise<void> | void {
  if (room.stall) return room.stall.then(() => reflect(room, sender, data));
  sender.publish(sender.data, data, { self: true });
  const behind: Promise<void>[] = [];
  for (const member of room.members) {
    if (member.bufferedAmount > HIGH_WATERMARK) behind.push(catchUp(member));
  }
  if (behind.length > 0) room.stall = Promise.all(behind).then(() => room.stall = undefined);
}

async function catchUp(member: Socket): Promise<void> {
  let waiting = member.bufferedAmount;
  const patience: Sul = new Sul(member.vhost.context.scheduler, () => {
    if (member.bufferedAmount >= waiting) return member.terminate();
    waiting = member.bufferedAmount;
    patience.schedule(PATIENCE_MICROSECONDS);
  });
  patience.schedule(PATIENCE_MICROSECONDS);
  await member.ready;
  patience.cancel();
}
