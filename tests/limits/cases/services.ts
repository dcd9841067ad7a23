import { once } from "node:events";
import * as dbus from "@netrole/dbus";
import { authorizedKeys } from "@netrole/ssh";
import { pair, peerServer, THING } from "../../support/dbus.ts";
import { ALICE, logIn, makeKey, startServer } from "../../support/ssh.ts";
import { never, SERVED, size, times, wait, watch, whole } from "../trial.ts";

const STRANGER = await makeKey();
const gone = (peer) => (peer.ended || peer.reason) && "closed";

/** Calls a method of a D-Bus peer, which runs `handler`. */
async function caller({ context }, signature, handler = () => {}) {
  const { client, service } = await pair(context);
  service.export(THING.path, {
    name: THING.interface,
    methods: { Take: { in: signature, handler } },
  });
  return (...body) => client.call({ ...THING, member: "Take", signature, args: body });
}

/** A case in which `make(load)` gives a signature and then the arguments of a call. */
const marshalled = (refusal, make, options) =>
  size(refusal, async (load, tools) => {
    const [signature, ...body] = make(load);
    await (await caller(tools, signature))(...body);
    return SERVED;
  }, options);

function nested(depth) {
  let value = new dbus.Variant("y", 1);
  while (--depth > 0) value = new dbus.Variant("v", value);
  return value;
}

async function authenticate(lines, { context, network }) {
  const peer = await (await peerServer(context)).dial();
  peer.send("\0", lines, "AUTH ANONYMOUS\r\n");
  await network.idle();
  return gone(peer) ?? (/^OK /m.test(peer.text) ? SERVED : peer.text);
}

const exec = (client, options = {}) =>
  new Promise((resolve, reject) => {
    client.exec("run", options, (error, stream) => error ? reject(error) : resolve(stream));
  });

/** The variables that a session has, when its client has sent `env`. */
async function variables(env, { context }) {
  const { promise, resolve } = Promise.withResolvers();
  const server = await startServer(context, { exec: (session) => (resolve(session.env), never()) });
  await exec(await logIn(server), { env });
  const taken = await promise;
  const entries = taken instanceof Map ? [...taken] : Object.entries(taken);
  return entries.filter(([name]) => name.startsWith("LC_"));
}

/** The length of the line that a session reads, when its client has typed `n` characters. */
async function readLine(n, options, { context }) {
  const { promise, resolve } = Promise.withResolvers();
  const run = (session) => (resolve(session.readLine()), never());
  const stream = await exec(await logIn(await startServer(context, { exec: run })), options);
  stream.resume().write(`${"a".repeat(n)}\n`);
  return whole((await promise).length, n);
}

export default {
  "dbus: An array": marshalled(/limit of|64 MiB/, (n) => ["ay", new Uint8Array(n)], { far: 4 }),
  "dbus: A message": marshalled(
    /limit of|64 MiB/,
    (n) => ["ayay", new Uint8Array(n >> 1), new Uint8Array(n >> 1)],
    { far: 2, slack: 1024 },
  ),
  "dbus: A name or signature": marshalled(/255/, (n) => ["y".repeat(n), ...times(n, () => 1)]),
  "dbus: Arrays or structs nested in a signature": marshalled(
    /32|255/,
    (n) => [`${"a".repeat(n)}y`, []],
  ),
  "dbus: Containers around a value": marshalled(/64/, (n) => ["v", nested(n)], { far: 1024 }),
  "dbus: Pending handlers": size(/LimitsExceeded/, async (n, tools) => {
    let running = 0;
    const call = await caller(tools, "", () => (running++, never()));
    const last = times(n, () => watch(call())).at(-1);
    await tools.network.idle();
    return last() ?? whole(running, n);
  }, { far: 4 }),
  "dbus: Wait for a reply": wait(/NoReply/, async (it) => watch((await caller(it, "", never))())),
  "dbus: Wait for authentication": wait(/closed/, async ({ context }) => {
    const peer = await (await peerServer(context)).dial();
    return () => gone(peer);
  }),
  "dbus: A line of authentication": size(
    /closed/,
    (n, tools) => authenticate(`${"X".repeat(n)}\r\n`, tools),
    { slack: 2 },
  ),
  "dbus: Lines of authentication": size(
    /closed/,
    (n, tools) => authenticate("X\r\n".repeat(n - 1), tools),
  ),

  "ssh: Refused keys": size(/Too many authentication failures/, async (n, { context }) => {
    const keys = [...times(n - 1, () => STRANGER), ALICE];
    const authHandler = keys.map(({ text }) => ({ type: "publickey", username: "a", key: text }));
    await logIn(await startServer(context), { authHandler });
    return SERVED;
  }),
  "ssh: Wait for a login": wait(/closed/, async ({ context, say }) => {
    const peer = await say(await startServer(context));
    return () => gone(peer);
  }),
  "ssh: Connections not yet logged in": size(/closed/, async (n, { context, say }) => {
    const server = await startServer(context);
    const peers = await Promise.all(times(n, () => say(server)));
    return peers.map(gone).find(Boolean) ?? SERVED;
  }),
  "ssh: Sessions of a connection": size(/too many sessions/, async (n, { context }) => {
    const client = await logIn(await startServer(context, { exec: never }));
    await Promise.all(times(n, () => exec(client)));
    return SERVED;
  }),
  "ssh: Characters in a user name": size(/authentication|user/i, async (n, { context }) => {
    await logIn(await startServer(context), { username: "a".repeat(n) });
    return SERVED;
  }),
  "ssh: Variables of a session": size(/^128 of/, async (n, tools) => {
    const env = Object.fromEntries(times(n, (index) => [`LC_${index}`, "a"]));
    return whole((await variables(env, tools)).length, n);
  }),
  "ssh: Characters in a variable": size(
    /^0 of/,
    async (n, tools) => whole((await variables({ LC_A: "a".repeat(n) }, tools)).length, 1),
    { far: 3 },
  ),
  "ssh: A packet, and so a command": size(/closed/, async (n, { context, network }) => {
    let length;
    const run = (_session, command) => (length = command.length, never());
    const client = await logIn(await startServer(context, { exec: run }));
    client.exec("a".repeat(n), () => {});
    await network.idle();
    return client.socket.wsi.state === "established" ? whole(length, n) : "closed";
  }, { far: 4, slack: 100 }),
  "ssh: A banner, with its line ends": size(/32,000/, async (n, { context }) => {
    const client = await logIn(await startServer(context, { banner: "a".repeat(n - 2) }));
    return whole(client.banner.length, n);
  }),
  "ssh: A client's identification line": size(/closed/, async (n, { context, say }) => {
    const peer = await say(await startServer(context), `${"SSH-2.0-a ".padEnd(n - 2, "a")}\r\n`);
    return gone(peer) || SERVED;
  }),
  "ssh: A line on a terminal": size(/^\d+ of/, (n, it) => readLine(n, { pty: true }, it), {
    far: 4,
  }),
  "ssh: A line with no terminal": size(/line_too_long/, (n, tools) => readLine(n, {}, tools)),
  "ssh: A line of authorized keys": size(/authentication/, async (n, { context }) => {
    const text = `${STRANGER.line}\n${`${ALICE.line} `.padEnd(n, "a")}`;
    await logIn(await startServer(context, { authorize: authorizedKeys({ text }) }));
    return SERVED;
  }),
  "ssh: Silence before a ping": wait(/heard/, async ({ context, network }) => {
    const { socket } = await logIn(await startServer(context));
    await network.idle();
    return watch(once(socket, "data").then(() => "heard"));
  }),
};
