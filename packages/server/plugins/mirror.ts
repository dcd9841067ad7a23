import type { Plugin } from "./plugin.ts";

const MAX_ROOM_NAME = 128;

/** Sends each message to all in the sender's room, which `?mirror=` names. The data is its topic. */
export const mirror: Plugin<string> = {
  name: "lws-mirror-protocol",
  // No compression: once it is agreed, the client of libwebsockets 4.1 hangs on our short echoes.
  origins: "*",
  maxMessageSize: 1024 * 1024,

  handshake(request) {
    const room = new URL(request.url).searchParams.get("mirror") ?? "";
    if (room.length <= MAX_ROOM_NAME) {
      return { data: `lws-mirror-protocol/${encodeURIComponent(room)}` };
    }
    return new Response(`A mirror's name has up to ${MAX_ROOM_NAME} characters.\n`, {
      status: 400,
    });
  },

  open: (socket) => socket.subscribe(socket.data),
  message: (socket, data) => socket.publish(socket.data, data, { self: true }),
};
