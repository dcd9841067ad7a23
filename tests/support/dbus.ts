import { Buffer } from "node:buffer";
import {
  closeSync,
  openSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  writeFileSync,
} from "node:fs";
import { connect, DBusError, serve, Variant } from "@netrole/dbus";
import { until } from "./drivers.ts";
import { Peer } from "./peer.ts";
import { scratch } from "./processes.ts";

export const THING = { path: "/com/example/Thing", interface: "com.example.Thing" };

/** The code of one of the specification's errors, as `assert.rejects` takes it. */
export const standard = (name) => ({ code: `org.freedesktop.DBus.Error.${name}` });

/** An interface with one of everything. */
export function thing() {
  let level = 3;
  return {
    name: THING.interface,
    methods: {
      Add: { in: { a: "i", b: "i" }, out: { sum: "i" }, handler: ([a, b]) => (a + b) | 0 },
      Echo: { in: "v", out: "v", handler: ([value]) => Promise.resolve(value) },
      Split: { in: "s", out: "ast", handler: ([text]) => [text.split(" "), 2n ** 64n - 1n] },
      Refuse: { handler: () => Promise.reject(new DBusError("com.example.Busy", "Not now")) },
    },
    properties: {
      Level: { type: "u", get: () => level, set: (value) => level = value },
      Model: { type: "s", get: () => "T1", emitsChanged: "const" },
    },
    signals: { Tick: { label: "s", count: "u" } },
  };
}

/** A value of every type but `h`, at the edges of its range. */
export const EVERY_TYPE = new Variant("(ybnqiuxtdsogayasa{sv}a{ub}a(yx)aaxv)", [
  255,
  true,
  -32768,
  65535,
  -2147483648,
  4294967295,
  -(2n ** 63n),
  2n ** 64n - 1n,
  -1.5,
  "\ufeffé😀\uffff",
  "/a/b",
  "a{sv}",
  Uint8Array.of(0, 1, 255),
  ["", "two"],
  new Map([["__proto__", new Variant("x", 1n)]]),
  new Map([[7, false]]),
  [],
  [[], [1n]],
  new Variant("v", new Variant("d", Infinity)),
]);

/** A peer-to-peer server. It is on an abstract socket if the driver can tell who connects. */
export async function peerServer(context, options = {}) {
  const peers = [];
  const where = context.driver === "linux"
    ? { path: `@netrole-${crypto.randomUUID()}` }
    : { port: 0, anonymous: true };
  const server = await serve({ context, ...where, open: (peer) => peers.push(peer), ...options });
  const endpoint = where.path ? where : { port: server.port };
  return {
    server,
    accept: () => until(() => peers.shift()),
    dial: () => Peer.dial({ context, ...endpoint }),
  };
}

/** Both ends of a peer-to-peer connection. */
export async function pair(context, serverOptions, clientOptions) {
  const { server, accept } = await peerServer(context, serverOptions);
  const client = await connect(server.url, { context, peer: true, ...clientOptions });
  return { server, client, service: await accept() };
}

/** A server's connection, and its authenticated client, which the test drives byte by byte. */
export async function rawPair(context, options) {
  const { accept, dial } = await peerServer(context, options);
  const raw = await dial();
  const external = "EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD";
  raw.send(`\0AUTH ${context.driver === "linux" ? external : "ANONYMOUS"}\r\nBEGIN\r\n`);
  await raw.readThrough(context.driver === "linux" ? "_FD\r\n" : "\r\n");
  return { raw, service: await accept() };
}

export const u32 = (value) => Buffer.from(Uint32Array.of(value).buffer);
const pad = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 7)]);

/** A little-endian message, built with none of the package's code. A field is [code, type, value]. */
export function rawMessage({ type = 4, serial = 1, fields, body = Buffer.alloc(0) }) {
  const header = fields.reduce((bytes, [code, kind, value]) => {
    const length = kind === "g"
      ? Buffer.of(value.length)
      : u32(kind === "u" ? value : value.length);
    const text = Buffer.from(kind === "u" ? "" : `${value}\0`, "latin1");
    return Buffer.concat([pad(bytes), Buffer.of(code, 1, kind.charCodeAt(0), 0), length, text]);
  }, Buffer.alloc(0));
  const fixed = [Buffer.of(0x6c, type, 0, 1), u32(body.length), u32(serial), u32(header.length)];
  return Buffer.concat([...fixed, pad(header), body]);
}

/** The fields of a message to or from `THING`. */
export function fieldsOf(member, signature = "", ...more) {
  return [
    [1, "o", THING.path],
    [2, "s", THING.interface],
    [3, "s", member],
    [8, "g", signature],
    ...more,
  ];
}

/** An open file, and a count of the other descriptors for it that this process holds. */
export function countedFile(text = "contents") {
  const folder = scratch();
  const path = `${realpathSync(folder.path)}/file`;
  writeFileSync(path, text);
  const fd = openSync(path, "r");
  const isCopy = (name) => {
    try {
      return readlinkSync(`/proc/self/fd/${name}`) === path;
    } catch {
      return false;
    }
  };
  return {
    fd,
    path,
    copies: () => readdirSync("/proc/self/fd").filter(isCopy).length - 1,
    [Symbol.dispose]() {
      closeSync(fd);
      folder[Symbol.dispose]();
    },
  };
}

/** What the file behind a descriptor holds. */
export const readDescriptor = (fd) => Deno.readTextFileSync(`/proc/self/fd/${fd}`);
