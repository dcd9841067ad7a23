import assert from "node:assert/strict";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { cors } from "hono/cors";
import { streamSSE } from "hono/streaming";
import { createClient } from "@netrole/fetch";
import { connect as connectH2 } from "@netrole/h2";
import { connect } from "@netrole/ws";
import { Authority } from "../../tests/support/certificates.ts";
import { REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { script } from "../../tests/support/processes.ts";
import { getConnInfo, serve, upgradeWebSocket } from "./mod.ts";

testOn(REAL_DRIVERS, "an app is served over both versions, plain and by TLS", async (t) => {
  const { context } = t;
  const app = new Hono().use(cors(), bodyLimit({ maxSize: 1000 }))
    .post("/:id", async (c) => {
      const { address, addressType } = getConnInfo(c).remote;
      return c.json([c.req.param("id"), await c.req.json(), c.env.version, address, addressType]);
    })
    .get("/events", (c) => streamSSE(c, (stream) => stream.writeSSE({ data: "hi" })));
  const authority = new Authority();
  const tls = authority.issue();
  const settings = { context, port: 0, hostname: "127.0.0.1", tls, allowPlain: true };
  const { port } = await serve({ fetch: app.fetch, ...settings });
  for (const version of ["1.1", "2"]) {
    const { fetch } = createClient({ context, version, tls: { ca: authority.cert } });
    for (const url of [`http://127.0.0.1:${port}`, `https://127.0.0.1:${port}`]) {
      const response = await fetch(`${url}/7`, { method: "POST", body: "[1]" });
      assert.deepEqual(await response.json(), ["7", [1], version, "127.0.0.1", "IPv4"]);
      assert.equal(await (await fetch(`${url}/events`)).text(), "data: hi\n\n");
    }
  }
});

testOn(REAL_DRIVERS, "a WebSocket route sits behind middleware", async ({ context, errors }) => {
  const closed = Promise.withResolvers();
  const app = new Hono().use(cors(), async (c, next) => {
    if (c.req.query("key") !== "k") return c.text("Sign in", 401);
    await next();
    c.header("x-seen", "1");
  }).get(
    "/:room",
    upgradeWebSocket((c, room = c.req.param("room")) => ({
      onOpen: (_, ws) => ws.send(`${room} ${ws.protocol} ${ws.readyState}`),
      onMessage({ data }, ws) {
        if (data === "throw") throw new Error("boom");
        ws.send(`${data.constructor.name} ${data.byteLength}`);
      },
      onClose: ({ code }, ws) => closed.resolve([code, ws.readyState]),
    })),
    (c) => c.text("no upgrade"),
  );
  const { port } = await serve({ fetch: app.fetch, port: 0, context });
  const url = `http://127.0.0.1:${port}/lobby?key=k`;
  assert.equal(await (await createClient({ context }).fetch(url)).text(), "no upgrade");
  await assert.rejects(connect(`ws://127.0.0.1:${port}/lobby`, { context }), { status: 401 });
  const socket = await connect(url.replace("http", "ws"), { context, protocols: ["v1"] });
  const messages = socket[Symbol.asyncIterator]();
  assert.equal((await messages.next()).value, "lobby v1 1");
  socket.send(new Uint8Array(3));
  assert.equal((await messages.next()).value, "ArrayBuffer 3");
  socket.close(4000);
  assert.deepEqual(await closed.promise, [4000, 3]);
  const via = await connectH2(url, { context });
  const second = await connect(url.replace("http", "ws"), { context, via });
  second.send("throw");
  assert.equal((await second.closed).code, 1011);
  assert.equal(errors.pop().message, "boom");
});

Deno.test("the app itself stands for its options", async () => {
  // It would take port 3000, so the attempt is seen through a permission that is withheld.
  await using child = script(
    `
    import { Hono } from "hono";
    import { serve } from "@netrole/hono";
    await serve(new Hono()).catch((error) => console.log(error.message));
  `,
    [],
  );
  assert.match((await child.exited).stdout, /net access to "127\.0\.0\.1:3000"/);
});
