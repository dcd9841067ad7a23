import { Buffer } from "node:buffer";
import { generateKeyPairSync } from "node:crypto";
import { Duplex } from "node:stream";
import { setImmediate } from "node:timers/promises";
import ssh2 from "ssh2";
import { dial } from "@netrole/net";
import { authorizedKeys, loadHostKey, serve } from "@netrole/ssh";
import { needs } from "./needs.ts";
import { Child, run } from "./processes.ts";

/** A new Ed25519 key: `{ key, text, line }`. */
export async function makeKey() {
  let text;
  const key = await loadHostKey({ load() {}, store: (made) => text = made });
  return { key, text, line: key.line };
}

/** A new RSA key of any size, as `{ text, line }`. */
export function makeRsaKey(modulusLength) {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength });
  const text = privateKey.export({ type: "pkcs1", format: "pem" });
  return { text, line: `ssh-rsa ${ssh2.utils.parseKey(text).getPublicSSH().toString("base64")}` };
}

export const HOST = await makeKey();
export const ALICE = await makeKey();

/** A server that lets ALICE in. */
export function startServer(context, options = {}) {
  const authorize = authorizedKeys({ text: ALICE.line });
  return serve({ context, port: 0, hostKey: HOST.key, authorize, ...options });
}

/** A connection on any driver as a Node stream, which sends `split` bytes at a time. */
export async function openSocket({ context, port }, split = Infinity) {
  const socket = new Duplex({
    read() {},
    async write(bytes, _encoding, done) {
      for (let at = 0; at < bytes.length; at += split) {
        wsi.write(bytes.subarray(at, at + split));
        if (split < Infinity) await setImmediate();
      }
      done();
    },
    final: (done) => (wsi.end(), done()),
    destroy: (_error, done) => (wsi.abort(), done()),
  });
  const role = {
    name: "test",
    data: (_wsi, bytes) => (socket.push(Buffer.from(bytes)), bytes.length),
    closed: () => socket.push(null),
  };
  const wsi = socket.wsi = await dial({ context, port, host: "127.0.0.1" }, role, undefined);
  return socket;
}

/** ssh2's own client, logged in. It rejects if that fails. */
export async function logIn(server, { sock, ...options } = {}) {
  const client = new ssh2.Client();
  client.socket = sock ?? await openSocket(server);
  client.ended = new Promise((resolve) => client.once("close", resolve));
  client.on("banner", (text) => client.banner = text);
  await new Promise((resolve, reject) => {
    client.on("ready", resolve).on("error", reject);
    client.ended.then(() => reject(new Error("The connection closed.")));
    const settings = { username: "alice", privateKey: ALICE.text, readyTimeout: 0, ...options };
    client.connect({ sock: client.socket, ...settings });
  });
  return client;
}

/** Opens a session, by `exec` or `shell`. Its `done` gives all that it said. */
export function open(client, method, ...args) {
  return new Promise((resolve, reject) =>
    client[method](...args, (error, stream) => {
      if (error) return reject(error);
      const result = stream.result = { stdout: "", stderr: "" };
      stream.setEncoding("utf8").on("data", (text) => result.stdout += text);
      stream.stderr.on("data", (bytes) => result.stderr += bytes);
      stream.on("exit", (code, signal) => result.status = signal ?? code);
      stream.done = new Promise((resolve) => stream.on("close", () => resolve(result)));
      resolve(stream);
    })
  );
}

/** Runs a command to its end. */
export async function exec(client, command, { input = "", ...options } = {}) {
  const stream = await open(client, "exec", command, options);
  stream.end(input);
  return await stream.done;
}

export const OPENSSH = [needs.linux(), needs.program("ssh"), needs.program("ssh-keygen")];

/** Has OpenSSH make a key in `folder`, and gives its path. */
export async function keygen(folder, type, bits) {
  const path = `${folder}/id_${type}${bits ?? ""}`;
  await run("ssh-keygen", ["-q", "-N", "", "-t", type, "-f", path, ...bits ? ["-b", bits] : []]);
  return path;
}

/** The arguments that make OpenSSH's client use `identity` alone, and no file of the user's. */
export function sshArgs(port, identity, ...options) {
  const settings = [
    ...options,
    "BatchMode=yes",
    "IdentitiesOnly=yes",
    "IdentityAgent=none",
    "StrictHostKeyChecking=no",
    "UserKnownHostsFile=/dev/null",
    "GlobalKnownHostsFile=/dev/null",
    "LogLevel=ERROR",
  ].map((option) => `-o${option}`);
  return ["-F", "/dev/null", "-p", String(port), "-i", identity, ...settings, "alice@127.0.0.1"];
}

/** OpenSSH's client on a terminal of its own, which `script` makes. */
export function sshOnTerminal(args, before = "") {
  const command = `${before} ssh ${args.join(" ")}`;
  return new Child("script", ["-qec", command, "/dev/null"], { env: { SHELL: "/bin/sh" } });
}

/** Sends one message of a client's connection, whatever state that is in. */
export function sendMessage(client, type, body = []) {
  const cipher = client._protocol._cipher, packet = cipher.allocPacket(1 + body.length);
  packet.set([type, ...body], 5);
  cipher.encrypt(packet);
}
