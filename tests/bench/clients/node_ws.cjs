// Arguments: those of echo_loop.cjs

const { once } = require("node:events");
const { WebSocket } = require("../native_ws.cjs");

require("./echo_loop.cjs")(async (url, onMessage) => {
  const socket = new WebSocket(url, { perMessageDeflate: false }).on("message", onMessage);
  await once(socket, "open");
  return socket;
});
