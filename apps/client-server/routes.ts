import type { HandlerInfo } from "@netrole/http";
import { upgrade, type WebSocketProtocol } from "@netrole/ws";
import { PAGE } from "./page.ts";

const echo: WebSocketProtocol = {
  compression: true,
  message: (socket, data) => socket.send(data),
};

const broadcast: WebSocketProtocol = {
  open: (socket) => socket.subscribe("broadcast"),
  message: (socket, data) => socket.publish("broadcast", data, { self: true }),
};

/** The app's Fetch handler. */
export function route(request: Request, info: HandlerInfo): Response | Promise<Response> {
  switch (pathOf(request.url)) {
    case "/":
      return new Response(PAGE, { headers: { "content-type": "text/html; charset=utf-8" } });
    case "/hello":
      return new Response("Hello, world!");
    case "/inspect":
      return inspect(request, info);
    case "/echo":
      return upgrade(request, echo);
    case "/broadcast":
      return upgrade(request, broadcast);
    default:
      return new Response("Not Found\n", { status: 404 });
  }
}

/** A request's URL is already in its normal form, so it needs no second parse. */
function pathOf(url: string): string {
  const query = url.indexOf("?");
  return url.slice(url.indexOf("/", "https://".length), query < 0 ? url.length : query);
}

async function inspect(request: Request, info: HandlerInfo): Promise<Response> {
  const { method, url } = request;
  const headers = Object.fromEntries(request.headers);
  let bytes = 0;
  await info.read((chunk) => bytes += chunk.length);
  return Response.json({ method, url, headers, bytes });
}
