/** Chat rooms: each message is framed once, and goes to all the others in its room. */

import { connect, serve } from "@netrole/ws";

await using server = await serve({
  port: 0,
  handshake(request) {
    const { pathname: room, searchParams } = new URL(request.url);
    const name = searchParams.get("name");
    return name ? { data: { room, name } } : new Response("Who are you?", { status: 400 });
  },
  // A topic is taken literally, so a user may name the room.
  open: (socket) => socket.subscribe(socket.data.room),
  message: (socket, text) => socket.publish(socket.data.room, `${socket.data.name}: ${text}`),
});

const origin = `ws://127.0.0.1:${server.port}`;
await using ada = await connect(`${origin}/lobby?name=Ada`);
await using ben = await connect(`${origin}/lobby?name=Ben`);
await using cy = await connect(`${origin}/attic?name=Cy`);

ada.send("Hello");
console.log(`Ben hears "${await ben.read()}"`);

// Neither Ada nor Cy got that, so this is the first that they hear.
server.publish("/lobby", "The lobby is closing");
server.publish("/attic", "The attic is closing");
console.log(`Ada hears "${await ada.read()}"`);
console.log(`Cy hears "${await cy.read()}"`);
