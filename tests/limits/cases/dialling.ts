import { Buffer } from "node:buffer";
import { connectTunnel, serve } from "@netrole/h1";
import { dial } from "@netrole/net";
import { Peer } from "../../support/peer.ts";
import { ca, identity } from "../../support/tls.ts";
import { never, SERVED, size, times } from "../trial.ts";

const RECORD_HEADER = 5, MAX_RECORD = 16_384, DECODE_ERROR = 50;

/** A real client's hello, which an extension that nobody knows brings to `length` bytes. */
async function helloOf(length, { context, network }) {
  const { port, accept } = await Peer.listen({ context });
  dial({ context, port, tls: { ca } }, Peer.role, new Peer()).catch(() => {});
  const peer = await accept();
  await network.idle();
  const real = peer.take().subarray(RECORD_HEADER);
  const hello = Buffer.concat([real, Buffer.of(0xaa, 0xaa)], length);
  // Past the version and the random are the session, the suites and the compression methods.
  let at = 38;
  for (const width of [1, 2, 1]) at += width + hello.readUIntBE(at, width);
  hello.writeUIntBE(length - 4, 1, 3);
  hello.writeUInt16BE(Math.min(length - at - 2, 0xffff), at);
  hello.writeUInt16BE(Math.min(length - real.length - 4, 0xffff), real.length + 2);
  return hello;
}

/** How a TLS server answers a hello of `length` bytes in `count` records. */
async function greet(length, count, tools) {
  const hello = await helloOf(length, tools), edge = (index) => Math.floor(index * length / count);
  const records = times(count, (index) => {
    const body = hello.subarray(edge(index), edge(index + 1));
    return Buffer.concat([Buffer.of(22, 3, 1, body.length >> 8, body.length & 255), body]);
  });
  const tls = { cert: identity.cert, key: identity.key };
  const server = await serve({ context: tools.context, port: 0, tls, fetch: never });
  const peer = await tools.say(server, ...records);
  const [type, , , , , , alert] = await peer.read(7);
  return type === 22 ? SERVED : alert === DECODE_ERROR ? "decode_error" : `alert ${alert}`;
}

export default {
  "net: Addresses tried in a dial": size(/refused/, async (n, { context }) => {
    const addresses = times(n, (index) => `127.1.${index >> 8}.${index & 255}`);
    const { port } = await Peer.listen({ context, host: addresses.at(-1) });
    const resolver = { lookup: () => Promise.resolve(addresses) };
    await dial({ context, host: "many.test", port, resolver }, Peer.role, new Peer());
    return SERVED;
  }),
  "net: A ClientHello": size(/decode_error/, (n, tools) => {
    const count = Math.ceil(n / MAX_RECORD);
    return greet(n - count * RECORD_HEADER, count, tools);
  }, { slack: 1 }),
  "net: Records of a ClientHello": size(/decode_error/, (n, tools) => greet(8192, n, tools)),
  "h1: A proxy's answer to CONNECT": size(/at most \d+ bytes/, async (n, tools) => {
    const port = await tools.answering("HTTP/1.1 200 OK\r\nX: ".padEnd(n - 4, "x") + "\r\n\r\n");
    const route = { proxy: `http://127.0.0.1:${port}`, tunnel: connectTunnel };
    await dial(
      { context: tools.context, host: "a.test", port: 1, ...route },
      Peer.role,
      new Peer(),
    );
    return SERVED;
  }),
};
