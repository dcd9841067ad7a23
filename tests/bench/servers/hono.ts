// One Hono app, with a parameter, a middleware and a request header. Arguments: linux|portable|deno

import { Hono } from "hono";

const app = new Hono<{ Variables: { host: string | undefined } }>();
app.use((c, next) => (c.set("host", c.req.header("host")), next()));
app.get("/users/:id", (c) => c.json({ id: c.req.param("id") }));
app.get("/:greeting", (c) => c.text(`H${c.req.param("greeting").slice(1)}, world!`));

const [driver] = Deno.args as ["linux" | "portable" | "deno"];
const announce = ({ port }: { port: number }): void =>
  console.log(`Listening on http://127.0.0.1:${port}`);

if (driver === "deno") {
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen: announce }, app.fetch);
} else {
  const { serve } = await import("@netrole/hono");
  const { createContext } = await import("@netrole/net");
  announce(await serve({ context: createContext({ driver }), port: 0, fetch: app.fetch }));
}
