import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { logIn, open, sendMessage, startServer } from "../../support/ssh.ts";
import { never, SERVED, simulate, size } from "../trial.ts";

const IGNORE = 2, GLOBAL_REQUEST = 80;
/** What a reply with no fields counts as. */
const REPLY_COST = 64;
const PACKET = 32_000, MIB = 2 ** 20;

/** A client, and the reasons for which its server has lost one. */
async function connect({ context }, options) {
  const reasons = [], disconnect = (_client, { message }) => reasons.push(message);
  return { reasons, client: await logIn(await startServer(context, { disconnect, ...options })) };
}

/** Sends messages to be ignored, until about `bytes` have gone over the wire. */
async function chatter(client, bytes, { network }) {
  const cipher = client._protocol._cipher;
  while (bytes > 0) {
    const packet = cipher.allocPacket(5 + PACKET);
    packet[5] = IGNORE;
    packet.writeUInt32BE(PACKET, 6);
    cipher.encrypt(packet);
    // An authentication tag follows each.
    bytes -= packet.length + 16;
    if (client.socket.wsi.congested || client.socket.writableNeedDrain) await network.idle();
  }
  await network.idle();
}

export default {
  "ssh: Unanswered pings": (figure) =>
    simulate(async (tools) => {
      const { client, reasons } = await connect(tools);
      let pings = 0;
      client._protocol._handlers.GLOBAL_REQUEST = () => pings++;
      await tools.network.advance(3_600_000);
      assert.equal(pings, figure);
      assert.match(String(reasons), /an answer to a ping/);
    }),
  "ssh: Replies that wait for new keys": size(
    /does not finish its key exchange/,
    async (n, tools) => {
      const { client, reasons } = await connect(tools, { rekeyBytes: MIB });
      const count = Math.ceil(n / REPLY_COST);
      let replies = 0;
      client._protocol._handlers.REQUEST_FAILURE = () => replies++;
      // The client does not hear that the server has begun an exchange.
      client.socket.wsi.pause();
      await chatter(client, MIB, tools);
      const request = Buffer.from("\0\0\0\x01?\x01");
      for (let sent = 0; sent < count; sent++) sendMessage(client, GLOBAL_REQUEST, request);
      await tools.network.idle();
      client.socket.wsi.resume();
      await tools.network.idle();
      return reasons[0] ?? (replies === count && SERVED);
    },
    { far: 2 },
  ),
  "ssh: Unread input of a session": size(/^waits$/, async (n, tools) => {
    const { client, reasons } = await connect(tools, { exec: never });
    let sent = false;
    (await open(client, "exec", "run")).write(Buffer.alloc(n), () => sent = true);
    await tools.network.idle();
    return reasons[0] ?? (sent ? SERVED : "waits");
  }),
};
