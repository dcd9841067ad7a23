// Arguments: hello|echo|broadcast

const everyone = new Set<WebSocket>();

const HANDLERS: Record<string, (request: Request) => Response> = {
  hello: (_request) => new Response("Hello, world!"),

  echo(request: Request): Response {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  },

  broadcast(request: Request): Response {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onopen = () => everyone.add(socket);
    socket.onclose = () => everyone.delete(socket);
    socket.onmessage = ({ data }) => everyone.forEach((other) => other.send(data));
    return response;
  },
};

Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => console.log(`Listening on http://127.0.0.1:${port}`),
}, HANDLERS[Deno.args[0]]);
