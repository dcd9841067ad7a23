/** Checks a signed token with npm's jose before a WebSocket is accepted. */

import { generateKeyPair, jwtVerify, SignJWT } from "jose";
import { connect, HandshakeError, serve } from "@netrole/ws";

// Whoever signs users in holds the private key. The server needs only the public one.
const { privateKey, publicKey } = await generateKeyPair("ES256");

const issue = (user: string, expiry: string): Promise<string> =>
  new SignJWT().setProtectedHeader({ alg: "ES256" })
    .setSubject(user).setAudience("chat").setExpirationTime(expiry).sign(privateKey);

await using server = await serve({
  port: 0,
  async handshake(request) {
    const token = request.headers.get("authorization")?.replace(/^Bearer /i, "") ?? "";
    try {
      const { payload } = await jwtVerify(token, publicKey, {
        algorithms: ["ES256"],
        audience: "chat",
      });
      return { data: { user: payload.sub } };
    } catch {
      return new Response("Sign in", { status: 401, headers: { "www-authenticate": "Bearer" } });
    }
  },
  open: (socket) => socket.send(`Welcome, ${socket.data.user}`),
});

async function visit(token: string): Promise<string> {
  try {
    const headers = { authorization: `Bearer ${token}` };
    await using socket = await connect(`ws://127.0.0.1:${server.port}`, { headers });
    return String(await socket.read());
  } catch (error) {
    if (error instanceof HandshakeError) return `Refused with ${error.status}`;
    throw error;
  }
}

console.log(`A fresh token: ${await visit(await issue("Ada", "5 minutes"))}`);
console.log(`An expired one: ${await visit(await issue("Ada", "1 minute ago"))}`);
console.log(`A made-up one: ${await visit("let-me-in")}`);
