/** Lines over TCP, a UDP echo and a file, all on one loop. */

import { bindUdp, connect, connectUdp, lines, open, serve } from "@netrole/raw";

// Framing turns the stream into messages, however the network cuts it.
await using server = await serve({
  port: 0,
  framing: lines(),
  message: (socket, line) => socket.send(line.toUpperCase()),
});
await using client = await connect({ port: server.port, framing: lines() });
client.send("hello");
console.log(`TCP: ${await client.read()}`);

await using echo = await bindUdp({
  port: 0,
  message: (socket, data, from) => socket.send(data, from),
});
await using sender = await connectUdp({ port: echo.port });
sender.send("ping");
const datagram = await sender.read({ signal: AbortSignal.timeout(10_000) });
console.log(`UDP: ${new TextDecoder().decode(datagram?.data)}`);

// A file, a FIFO or a serial port is a socket too.
await using file = await open({ file: import.meta.filename! }, { framing: lines() });
console.log(`File: ${await file.read()}`);
