// Arguments: echo|broadcast

const { argv } = require("node:process");
const { WebSocket, WebSocketServer } = require("../native_ws.cjs");

const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }, () => {
  console.log(`Listening on ws://127.0.0.1:${server.address().port}`);
});

function echo(data, binary) {
  this.send(data, { binary });
}

function broadcast(data, binary) {
  for (const client of server.clients) {
    if (client.readyState === WebSocket.OPEN) client.send(data, { binary });
  }
}

server.on("connection", (socket) => {
  socket.on("error", console.error);
  socket.on("message", argv[2] === "broadcast" ? broadcast : echo);
});
