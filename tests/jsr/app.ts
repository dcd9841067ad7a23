/** A folder of files, a route and a WebSocket, written with @std and served by Netrole. */

import { parseArgs } from "@std/cli/parse-args";
import { serveDir } from "@std/http/file-server";
import { route } from "@std/http/unstable-route";
import { toTransformStream } from "@std/streams/to-transform-stream";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen, type Listener } from "@netrole/net";
import { type Message, upgrade, type WebSocketProtocol } from "@netrole/ws";

const USAGE = "Usage: deno task example:jsr [--host 127.0.0.1] [--port 8000] [FOLDER]";

async function* shouted(messages: ReadableStream<Message>): AsyncGenerator<Message> {
  for await (const data of messages) yield typeof data === "string" ? data.toUpperCase() : data;
}

const shout: WebSocketProtocol = {
  open(socket) {
    // A client that vanishes ends the pipe with an error, and there is nobody left to tell.
    socket.readable.pipeThrough(toTransformStream(shouted)).pipeTo(socket.writable).catch(() => {});
  },
};

/** Serves `/hello/:name`, the WebSocket `/shout`, and else the files in `folder`. */
export function start(folder: string, port: number, host?: string): Promise<Listener> {
  const fetch = route([
    {
      pattern: new URLPattern({ pathname: "/hello/:name" }),
      handler: (_request, match) => new Response(`Hello, ${match.pathname.groups.name}`),
    },
    {
      pattern: new URLPattern({ pathname: "/shout" }),
      handler: (request) => upgrade(request, shout),
    },
  ], (request) => serveDir(request, { fsRoot: folder, quiet: true }));
  return listen({ host, port, roles: [h2({ fetch }), h1({ fetch })] });
}

if (import.meta.main) {
  const { help, host, port, _: [folder = "."] } = parseArgs(Deno.args, {
    boolean: ["help"],
    string: ["host", "port", "_"],
    default: { host: "127.0.0.1", port: "8000" },
  });
  if (help) console.log(USAGE);
  else console.log(`Listening on http://${host}:${(await start(`${folder}`, +port, host)).port}`);
}
