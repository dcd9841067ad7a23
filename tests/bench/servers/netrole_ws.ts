// Arguments: linux|borrow|portable, echo|broadcast, size, and for TLS `{ cert, key }` as JSON

import { createContext } from "@netrole/net";
import { serve } from "@netrole/ws";

const [variant, mode, , identity] = Deno.args;
const tls = identity ? JSON.parse(identity) : undefined;
const context = createContext({ driver: variant === "portable" ? "portable" : "linux" });
const settings = { context, port: 0, tls, borrow: variant === "borrow" };

const server = mode === "broadcast"
  ? await serve({
    ...settings,
    open: (socket) => void socket.subscribe("all"),
    message: (socket, data) => void socket.publish("all", data, { self: true }),
  })
  : await serve({ ...settings, message: (socket, data) => void socket.send(data) });

console.log(`Listening on ws://127.0.0.1:${server.port}`);
