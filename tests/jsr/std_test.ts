import { assertEquals, assertMatch } from "@std/assert";
import { TextLineStream, toText } from "@std/streams";
import { createClient } from "@netrole/fetch";
import { connect, serve } from "@netrole/ws";
import { start } from "./app.ts";

const FOLDER = import.meta.dirname!;
const SOURCE = Deno.readTextFileSync(`${FOLDER}/app.ts`);

for (const version of ["1.1", "2"] as const) {
  Deno.test(`route and serveDir answer over HTTP/${version}`, async () => {
    await using server = await start(FOLDER, 0);
    await using client = createClient({ version });
    const get = (path: string, init?: RequestInit) =>
      client.fetch(`http://127.0.0.1:${server.port}${path}`, init);
    assertEquals(await (await get("/hello/you")).text(), "Hello, you");
    const file = await get("/app.ts");
    assertEquals(await toText(file.body!), SOURCE);
    const range = await get("/app.ts", { headers: { range: "bytes=4-11" } });
    assertEquals([range.status, await range.text()], [206, SOURCE.slice(4, 12)]);
    const headers = { "if-none-match": file.headers.get("etag")! };
    assertEquals((await get("/app.ts", { headers })).status, 304);
    assertEquals((await get("/missing")).status, 404);
  });
}

Deno.test("a server's socket pipes through toTransformStream", async () => {
  await using server = await start(FOLDER, 0);
  await using socket = await connect(`ws://127.0.0.1:${server.port}/shout`);
  socket.send("hello");
  assertEquals((await socket.readable.getReader().read()).value, "HELLO");
});

Deno.test("a client's socket pipes through TextLineStream", async () => {
  await using server = await serve({
    port: 0,
    open(socket) {
      for (const text of ["one\ntw", "o\r\nthree"]) socket.send(text);
      socket.close();
    },
  });
  const socket = await connect(`ws://127.0.0.1:${server.port}`);
  const lines = (socket.readable as ReadableStream<string>).pipeThrough(new TextLineStream());
  assertEquals(await Array.fromAsync(lines), ["one", "two", "three"]);
});

Deno.test("the example app takes its flags through @std/cli", async () => {
  const args = ["run", "-q", "-A", "--config", `${FOLDER}/deno.json`, `${FOLDER}/app.ts`];
  await using child = new Deno.Command(Deno.execPath(), {
    args: [...args, "--port", "0", FOLDER],
    stdout: "piped",
  }).spawn();
  const lines = child.stdout.pipeThrough(new TextDecoderStream()).pipeThrough(new TextLineStream());
  for await (const line of lines) {
    assertMatch(line, /^Listening on http:\/\/127\.0\.0\.1:\d+$/);
    assertEquals(await (await fetch(`${line.split(" ")[2]}/app.ts`)).text(), SOURCE);
    return;
  }
  throw new Error("The app printed nothing.");
});
