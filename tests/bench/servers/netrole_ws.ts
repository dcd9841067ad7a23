// Arguments: linux|borrow|portable, echo|broadcast, size, and `{ tls, compression }` as JSON

import { createContext } from "@netrole/net";
import { serve } from "@netrole/ws";

const [variant, mode, , options = "{}"] = Deno.args;
const context = createContext({ driver: variant === "portable" ? "portable" : "linux" });
const settings = { ...JSON.parse(options), context, port: 0, borrow: variant === "borrow" };

const server = mode === "broadcast"
  ? await serve({
    ...settings,
    open: (socket) => void socket.subscribe("all"),
    message: (socket, data) => void socket.publish("all", data, { self: true }),
  })
  : await serve({ ...settings, message: (socket, data) => void socket.send(data) });

console.log(`Listening on ws://127.0.0.1:${server.port}`);
