// Arguments: the URL of Redis

const { createServer } = require("node:http");
const { argv } = require("node:process");
const { createAdapter } = require("@socket.io/redis-adapter");
const { Redis } = require("ioredis");
const { Server } = require("socket.io");

const writer = new Redis(argv[2]);
const reader = writer.duplicate();
const server = createServer();
const io = new Server(server, {
  transports: ["websocket"],
  adapter: createAdapter(writer, reader),
});

io.on("connection", (socket) => {
  socket.once("join", (room) => {
    socket.join(room);
    socket.on("m", (text) => socket.to(room).emit("m", text));
    socket.emit("joined");
  });
});

// The reply comes after those to the adapter's subscriptions.
reader.ping().then(() => {
  server.listen(0, "127.0.0.1", () => {
    console.log(`Listening on ws://127.0.0.1:${server.address().port}`);
  });
});
