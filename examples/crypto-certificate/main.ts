/** Mutual TLS, where each end inspects the certificate of the other. */

import { ConnectionError } from "@netrole/core";
import { connect, serve } from "@netrole/ws";
import { selfSigned } from "./self_signed.ts";

const hub = await selfSigned("hub.example");
const boiler = await selfSigned("boiler.example");

await using server = await serve({
  port: 0,
  // With `ca`, a client must show a certificate that leads to it.
  tls: { ...hub, ca: boiler.cert },
  open: (socket) => socket.send(`Hello, ${socket.tls?.peerCertificate?.subject}`),
});
const url = `wss://127.0.0.1:${server.port}`;
const tls = { ...boiler, ca: hub.cert, serverName: "hub.example" };

await using socket = await connect(url, { tls });
// It is an X509Certificate of node:crypto, and is there only once it has been verified.
const certificate = socket.tls!.peerCertificate!;
console.log(`Version: ${socket.tls!.version}`);
console.log(`Subject: ${certificate.subject}`);
console.log(`Names: ${certificate.subjectAltName}`);
console.log(`Expires: ${certificate.validTo}`);
console.log(`Fingerprint: ${certificate.fingerprint256}`);
console.log(`The server says: ${await socket.read()}`);

try {
  await connect(url, { tls: { ...tls, serverName: "bank.example" } });
} catch (error) {
  if (!(error instanceof ConnectionError)) throw error;
  console.log(`Under another name: ${error.code}`);
}
