// What both WebSocket clients do: keep messages out on each connection, and check each reply.
// Arguments, from the end: port, connections, in flight

const { randomBytes } = require("node:crypto");
const process = require("node:process");

const MESSAGES = Array.from({ length: 61 }, () => new Uint8Array(randomBytes(64)));

/** `open(url, onMessage)` resolves with something that has `send`. */
module.exports = async function run(open) {
  const [port, connections, inFlight] = process.argv.slice(-3).map(Number);
  let replies = 0;
  for (let first = 0; first < connections; first++) {
    let sent = first, received = first;
    const socket = await open(`ws://127.0.0.1:${port}`, (data) => {
      const expected = MESSAGES[received++ % MESSAGES.length];
      let same = data.length === expected.length;
      for (let at = 0; same && at < expected.length; at++) same = data[at] === expected[at];
      if (!same) console.error("A reply had the wrong bytes."), process.exit(1);
      replies++;
      socket.send(MESSAGES[sent++ % MESSAGES.length]);
    });
    for (let i = 0; i < inFlight; i++) socket.send(MESSAGES[sent++ % MESSAGES.length]);
  }
  process.stdin.on("data", () => console.log(`count ${replies}`));
  process.stdin.on("end", () => process.exit(0));
};
