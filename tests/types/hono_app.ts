// A Hono app as its author wrote it for another adapter. It is only type-checked.

import { type Context, Hono } from "hono";
import { hc } from "hono/client";
import { getCookie } from "hono/cookie";
import type { WSContext, WSEvents } from "hono/ws";
import { getConnInfo, serve, upgradeWebSocket } from "@netrole/hono";
const app = new Hono<{ Variables: { user: string } }>();
const all = new Set<WSContext>();
app.get("/", (c) => c.text(`${getConnInfo(c).remote.address}`));
app.get("/a", upgradeWebSocket(() => ({ onMessage: (event, ws) => ws.send(`${event.data}`) })));
app.get(
  "/b/:id",
  upgradeWebSocket((c) => {
    const id = c.req.param("id"), k = getCookie(c, "k"), user: string = c.get("user");
    return {
      onOpen(_, ws) {
        all.add(ws);
        ws.raw?.subscribe(`${id}${k}${user}`);
      },
      onClose: (_, ws) => void all.delete(ws),
    };
  }),
);
app.get(
  "/c",
  async (_c, next) => {
    await next();
  },
  upgradeWebSocket(
    (c: Context): WSEvents => ({ onOpen: (_, ws: WSContext) => ws.send(c.req.url) }),
    { protocol: "a" },
  ),
);
app.get("/d", (c) => upgradeWebSocket(c, { onOpen: (_, ws) => ws.send("x") }));
const alone = upgradeWebSocket((c) => ({ onOpen: (_, ws) => ws.send(c.req.url) }));
app.get("/e", alone);
app.use("/f", upgradeWebSocket((c) => ({ onOpen: (_, ws) => ws.send(c.req.url) })));
const route = app.get("/ws", upgradeWebSocket(() => ({})));
hc<typeof route>("http://localhost").ws.$ws();
await serve({ fetch: app.fetch, port: 0 }, (info) => console.log(info.port));
await serve(app);
await serve({ fetch: (request, info) => app.fetch(request, { version: info.version }) });
