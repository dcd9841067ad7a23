// Arguments: hello|echo|broadcast, size, and `{ tls, compression }` as JSON

const mode = Bun.argv[2];
const { tls, compression = false } = JSON.parse(Bun.argv[4] ?? "{}");

const WEBSOCKET = {
  echo: { message: (socket, data) => void socket.send(data, compression) },
  broadcast: {
    open: (socket) => void socket.subscribe("all"),
    message: (_socket, data) => void server.publish("all", data, compression),
  },
};

const handlers = mode === "hello" ? { fetch: (_request) => new Response("Hello, world!") } : {
  fetch: (request, server) =>
    server.upgrade(request) ? undefined : new Response(null, { status: 426 }),
  websocket: { ...WEBSOCKET[mode], perMessageDeflate: compression },
};

const server = Bun.serve({ hostname: "127.0.0.1", port: 0, tls, ...handlers });

console.log(`Listening on http://127.0.0.1:${server.port}`);
