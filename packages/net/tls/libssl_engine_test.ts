import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { SslConnection, SslContext } from "@netrole/sys/internal";
import { testWith } from "../../../tests/support/needs.ts";
import { ca, identity, needsLibssl } from "../../../tests/support/tls.ts";
import { sslCalls } from "../../sys/ssl.ts";
import { libsslEngine } from "./libssl_engine.ts";

const CONFIG = {
  chain: [identity.cert],
  key: identity.key,
  verify: "none",
  minVersion: "TLSv1.3",
  maxVersion: "TLSv1.3",
};
const SET_MAX_SEND_FRAGMENT = 52;

testWith([needsLibssl()], "a write waits for the rest of a ticket that is in two records", () => {
  const context = new SslContext({ ...CONFIG, server: true, verify: "required", ca: [ca] });
  sslCalls().SSL_CTX_ctrl(context.pointer, SET_MAX_SEND_FRAGMENT, 512, null);
  // A ticket holds the client's certificate and the protocol, which make it too long for one record.
  const [name, alpn] = ["localhost", "p".repeat(250)];
  const server = new SslConnection(context.pointer, false, {});
  server.accept(alpn);

  const [sent, told] = [[], []];
  const credentials = libsslEngine.load({ ...CONFIG, server: false });
  const client = credentials.connect({
    send: (bytes) => sent.push(Buffer.from(bytes)),
    secured() {},
    ticket() {},
    writable: () => told.push("writable"),
    failed: ({ message }) => told.push(message),
  }, { name, serverName: name, alpn: [alpn] });
  const plain = Buffer.alloc(65_536);
  const answer = () => {
    server.decrypt(Buffer.concat(sent.splice(0)), plain);
    return server.takeOutput(Buffer.alloc(65_536));
  };
  client.decrypt(answer());
  const tickets = answer();
  const cut = 5 + tickets.readUint16BE(3);

  client.decrypt(tickets.subarray(0, cut));
  assert.deepEqual([client.encrypt(Buffer.from("hello")), told], [0, []]);
  client.decrypt(tickets.subarray(cut));
  assert.deepEqual([told, client.encrypt(Buffer.from("hello"))], [["writable"], 5]);
  answer();
  assert.equal(plain.toString("latin1", 0, 5), "hello");
  for (const each of [client, server, credentials, context]) each.free();
});
