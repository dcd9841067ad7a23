import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import ssh2 from "ssh2";
import { testOn, until } from "../../tests/support/drivers.ts";
import {
  ALICE,
  exec,
  logIn,
  makeRsaKey,
  openSocket,
  sendMessage,
  startServer,
} from "../../tests/support/ssh.ts";
import { readPublicKey, verifySignature } from "./keys/public_key.ts";
import { encode, Message } from "./wire.ts";

const { USERAUTH_FAILURE: NO, USERAUTH_SUCCESS: IN, USERAUTH_PK_OK: WOULD_DO } = Message;
const RSA = ssh2.utils.parseKey(makeRsaKey(2048).text), ED = ssh2.utils.parseKey(ALICE.text);

const test = (name, fn) => testOn(["memory"], name, fn);

/** A client that has asked for ssh-userauth. `ask` sends a request, and gives the reply's type. */
async function beforeLogin(server) {
  const client = new ssh2.Client().on("error", () => {}), sock = await openSocket(server);
  await new Promise((resolve) =>
    client.connect({ sock, username: "a", authHandler: () => void resolve(), readyTimeout: 0 })
  );
  const replies = [];
  client._protocol._decipher._onPayload = (payload) => void replies.push(payload[0]);
  const send = (body) => sendMessage(client, Message.USERAUTH_REQUEST, body);
  const ask = (body) => (send(body), until(() => replies.shift()));
  return { client, replies, send, ask, id: client._protocol._kex.sessionID };
}

function request({ user = "alice", service = "ssh-connection", key = ED, algorithm }, signed) {
  return encode(user, service, "publickey", signed, algorithm ?? key.type, key.getPublicSSH());
}

/** A request for `sent` with a signature that is made over `covered`. */
function signed(id, sent = {}, covered = sent) {
  const { key = ED, hash, label = sent.algorithm ?? key.type } = sent;
  const head = [...encode(id), Message.USERAUTH_REQUEST];
  const signature = key.sign(Buffer.from([...head, ...request(covered, true)]), hash);
  return [...request(sent, true), ...encode(encode(label, signature))];
}

test("a signature counts for its own connection, user and service alone", async ({ context }) => {
  const server = await startServer(context);
  const [{ ask, id }, other] = [await beforeLogin(server), await beforeLogin(server)];
  assert.equal(await ask(signed(other.id)), NO);
  assert.equal(await ask(signed(id, { user: "root" }, { user: "alice" })), NO);
  assert.equal(await ask(signed(id, {}, { service: "other" })), NO);
  assert.equal(await ask(signed(id)), IN);
  assert.equal(await other.ask(signed(other.id, { service: "other" })), Message.DISCONNECT);
});

test("the algorithm, the key and the signature must agree", async ({ context }) => {
  const server = await startServer(context, { authorize: () => true, maxAttempts: 10 });
  const { ask, id } = await beforeLogin(server);
  for (
    const sent of [
      { algorithm: "rsa-sha2-256" },
      { label: "rsa-sha2-256" },
      { key: RSA, algorithm: "ssh-rsa", hash: "sha1" },
      { key: RSA, algorithm: "rsa-sha2-512", hash: "sha1" },
      { key: RSA, algorithm: "rsa-sha2-512", label: "rsa-sha2-256", hash: "sha256" },
    ]
  ) assert.equal(await ask(signed(id, sent)), NO);
  assert.equal(await ask(signed(id, { key: RSA, algorithm: "rsa-sha2-512", hash: "sha512" })), IN);
});

test("a yes to one name is no yes to the next", async ({ context }) => {
  const server = await startServer(context, { authorize: ({ user }) => user !== "root" });
  const { ask, id, client, replies } = await beforeLogin(server);
  assert.equal(await ask(request({}, false)), WOULD_DO);
  assert.equal(await ask(signed(id, { user: "root" })), NO);
  assert.equal(await ask(signed(id, { user: Uint8Array.of(0xff) })), NO);
  assert.equal(await ask(request({}, false)), WOULD_DO);
  sendMessage(client, Message.CHANNEL_OPEN, encode("session", 0, 1000, 1000));
  assert.equal(await until(() => replies.shift()), Message.DISCONNECT);
});

test("requests sent together are answered in order, and none after the login", async (site) => {
  const users = [];
  const { send, id, client, replies } = await beforeLogin(
    await startServer(site.context, {
      authorize: ({ user }) => site.network.idle().then(() => user !== "nobody"),
      open: (session) => void users.push(session.user),
    }),
  );
  for (const user of ["nobody", "alice", "root"]) send(signed(id, { user }));
  sendMessage(client, Message.CHANNEL_OPEN, encode("session", 0, 1000, 1000));
  await until(() => replies.length === 3);
  assert.deepEqual([replies, users], [[NO, IN, Message.CHANNEL_OPEN_CONFIRMATION], ["alice"]]);
});

test("an answer that is only truthy lets nobody in", async ({ context, errors }) => {
  for (const answer of [[], new Error("No."), new Map(), "no", 1]) {
    await assert.rejects(logIn(await startServer(context, { authorize: () => answer })));
    assert.match(errors.pop().message, /true, false or a plain object/);
  }
});

/** Makes a client send IGNORE after its next KEXINIT, where the server waits for its key. */
function ignoreInExchange(client) {
  const cipher = client._protocol._cipher, encrypt = cipher.encrypt.bind(cipher);
  cipher.encrypt = (packet) => {
    const type = packet[5];
    encrypt(packet);
    if (type === Message.KEXINIT) sendMessage(client, Message.IGNORE, encode(""));
  };
}

test("strict key exchange refuses IGNORE in the first exchange only", async ({ context }) => {
  const reasons = [];
  const server = await startServer(context, {
    exec: () => 3,
    disconnect: (_client, reason) => reasons.push(reason),
  });
  const first = new ssh2.Client().on("error", () => {});
  first.connect({ sock: await openSocket(server), username: "a", readyTimeout: 0 });
  ignoreInExchange(first);
  assert.equal((await until(() => reasons[0])).code, "protocol_error");

  const client = await logIn(server);
  ignoreInExchange(client);
  client._protocol.rekey();
  assert.equal((await exec(client, "x")).status, 3);
});

Deno.test("an RSA signature may leave out its leading zero", () => {
  const key = readPublicKey(RSA.getPublicSSH());
  for (let count = 0;; count++) {
    const data = Buffer.from(String(count)), signature = RSA.sign(data, "sha256");
    if (signature[0] !== 0) continue;
    const short = encode("rsa-sha2-256", signature.subarray(1));
    return assert.ok(verifySignature(key, "rsa-sha2-256", data, short));
  }
});

Deno.test("a key of the wrong shape is damaged", () => {
  const modulus = Uint8Array.from({ length: 257 }, (_, at) => at && 0xff);
  assert.equal(readPublicKey(encode("ssh-rsa", Uint8Array.of(3), modulus)).type, "ssh-rsa");
  for (
    const blob of [
      encode("ssh-ed25519", new Uint8Array(31)),
      encode("ecdsa-sha2-nistp256", "nistp384", new Uint8Array(65)),
      encode("ssh-rsa", Uint8Array.of(1), modulus),
      encode("ssh-rsa", Uint8Array.of(3), modulus.slice().fill(0, 0, 200)),
    ]
  ) assert.equal(readPublicKey(blob), "the key is damaged");
});
