// Arguments: linux|portable, and the backplane's URL. A client's first message names its room.

import { joinBackplane } from "@netrole/cluster";
import { createContext } from "@netrole/net";
import { serve } from "@netrole/ws";

const [driver, url] = Deno.args;
const context = createContext({ driver: driver === "portable" ? "portable" : "linux" });
const membership = await joinBackplane(url, { context });

const server = await serve<string | undefined>({
  context,
  port: 0,
  message(socket, data) {
    if (socket.data !== undefined) return void socket.publish(socket.data, data);
    socket.subscribe(socket.data = String(data));
    return membership.flush().then(() => void socket.send("joined"));
  },
});

console.log(`Listening on ws://127.0.0.1:${server.port}`);
