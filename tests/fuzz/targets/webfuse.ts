import { memoryFilesystem } from "@netrole/fuse";
import { provide, serve } from "@netrole/webfuse";
import { adapterServer, providerServer } from "@netrole/webfuse/legacy";
import { connectStdio, provideStdio } from "@netrole/webfuse/stdio";
import * as ws from "@netrole/ws";
import { Writer } from "../../../packages/webfuse/codec.ts";
import { STDIOFS } from "../../../packages/webfuse/stdio_methods.ts";
import { WEBFUSE2 } from "../../../packages/webfuse/webfuse2_methods.ts";
import { call, sample } from "../../support/webfuse.ts";
import { parsed, pieces, typed } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";

function encode(r, codec, value) {
  const writer = new Writer();
  codec.write(writer, value);
  return r.part(writer.view());
}

/** The number and the fields of requests that first create a file. */
const requests = (r, methods) =>
  ["create", ...r.some(1, 8, () => r.pick(...Object.keys(methods)))].map((name) => {
    const path = () => r.word("/a|/a|/|/b|/b/c|/..|a"), number = () => r.number(0, 1, 2, 9);
    const fields = {
      path: path(),
      target: path(),
      mode: r.number(0o100644),
      data: r.bytes(9),
      atime: 5n,
      mtime: "now",
    };
    for (const key of ["flags", "size", "offset", "handle", "uid", "gid", "rdev"]) {
      fields[key] = number();
    }
    return [r.number(methods[name][0]), encode(r, methods[name][1], fields)];
  });

/** What {@link use} asks, in order, each with a sound answer. */
const ANSWERS = {
  getattr: { mode: 0o100644, size: 1 },
  readdir: ["a", "b"],
  readlink: "a",
  statfs: { blocks: 1 },
  open: 1,
  read: join("abc"),
};

const responses = (r, methods) =>
  Object.entries(ANSWERS).map(([name, value]) => [
    methods[name][0],
    r.slip() ? be(4, -r.edge()) : encode(r, methods[name][2], value),
  ]);

async function use(remote) {
  for (const name of ["getattr", "readdir"]) {
    await Promise.try(() => remote[name]("/a", undefined, call)).catch(typed);
  }
  for (const name of ["readlink", "statfs"]) {
    await Promise.try(() => remote[name]?.("/a", call)).catch(typed);
  }
  await remote.read("/a", await remote.open("/a", 0, call), 0, 9, call);
}

const stdio = (r, messages) =>
  messages.map(([type, body]) => [be(4, r.number(8 + body.length)), be(4, type), body]);

const streams = (input, cut) => ({
  readable: ReadableStream.from(pieces(input, cut)),
  writable: new WritableStream(),
});

/** Dials `server`, and answers each of its calls with `reply(call, next message)`. */
function provider({ port }, context, protocol, input, reply) {
  const messages = unpack(input);
  return ws.connect(`ws://127.0.0.1:${port}`, {
    context,
    protocols: [protocol],
    message(socket, data) {
      if (messages.length === 0) return socket.close();
      const answer = reply(data, () => messages.shift());
      if (answer) socket.send(answer);
    },
  });
}

export const WEBFUSE = {
  "webfuse-provider": {
    about: "webfuse2 requests",
    make: (r) => pack(requests(r, WEBFUSE2).map((it, id) => [be(4, r.number(id)), it])),
    run: simulated(async (input, { context, network, outcome }) => {
      let socket;
      const { port } = await ws.serve({
        context,
        port: 0,
        name: "webfuse2",
        open: (it) => void (socket = it),
        message() {},
      });
      const link = await provide(`ws://127.0.0.1:${port}`, memoryFilesystem(), { context });
      for (const message of unpack(input).slice(0, 64)) socket.send(message), await network.idle();
      await outcome(link.close());
    }),
  },
  "webfuse-service": {
    about: "webfuse2 responses",
    make: (r) => pack(responses(r, WEBFUSE2).map(([type, body]) => [r.number(type | 0x80), body])),
    run: simulated(async (input, { context, network, outcome }) => {
      const server = await serve({ context, port: 0 });
      await provider(
        server,
        context,
        "webfuse2",
        input,
        (data, next) => join(data.subarray(0, 4), next()),
      );
      await network.idle();
      return outcome(use(server.filesystem));
    }),
  },
  "webfuse-stdio-provider": {
    about: "stdiofs requests",
    make: (r) => stdio(r, requests(r, STDIOFS)),
    run: simulated((input, { context, outcome }) =>
      outcome(provideStdio(streams(input, () => 37), memoryFilesystem(), { context }).closed)
    ),
  },
  "webfuse-stdio-client": {
    about: "stdiofs responses",
    make: (r) =>
      pack(
        stdio(r, [
          [1, encode(r, STDIOFS.listoperations[2], Object.keys(STDIOFS))],
          ...responses(r, STDIOFS),
        ]),
      ),
    run: simulated((input, { context, outcome }) => {
      const answers = unpack(input);
      const link = new TransformStream(
        {
          transform: (_request, out) =>
            answers.length > 0 ? out.enqueue(answers.shift()) : out.terminate(),
        },
        {},
        { highWaterMark: 9 },
      );
      return outcome(connectStdio(link, { context }).then(({ filesystem }) => use(filesystem)));
    }),
  },
  "webfuse-legacy-provider": {
    about: "An adapter's JSON calls",
    make(r) {
      const calls = [
        ["lookup", 1, "d"],
        ["lookup", 2, "hi"],
        ["getattr", 3],
        ["readdir", 2],
        ["open", 3, 0],
        ["read", 3, 1, 0, 9],
        ["close", 3, 1, 0],
      ]
        .map(([method, ...rest]) => [method, "a", ...rest]);
      const all = [["authenticate", "user", { name: "a" }], ["add_filesystem", "a"], ...calls];
      return pack(all.map(([method, ...params], id) => r.document({ method, params, id })));
    },
    run: simulated(async (input, { context, network }) => {
      const protocol = providerServer({
        context,
        filesystems: { a: sample().filesystem },
        authenticators: { user: () => true },
      });
      const socket = await provider(
        await ws.serve({ ...protocol, context, port: 0 }),
        context,
        protocol.name,
        input,
        () => {},
      );
      for (const message of unpack(input).slice(0, 64)) {
        socket.send(message.toString()), await network.idle();
      }
    }),
  },
  "webfuse-legacy-adapter": {
    about: "A provider's JSON answers",
    make(r) {
      const file = { inode: 2, mode: 0o644, type: "file", size: 3, atime: 1, mtime: 1, ctime: 1 };
      const answers = {
        ...{ lookup: file, getattr: file, readdir: [{ name: "a", inode: 2 }], open: { handle: 1 } },
        read: { data: "YWJj", format: r.pick("base64", "identity"), count: 3 },
      };
      return r.document(
        Object.fromEntries(
          Object.entries(answers).map((
            [name, result],
          ) => [name, r.slip() ? { error: { code: 101, message: "a" } } : { result }]),
        ),
      );
    },
    run: simulated((input, { context, outcome }) =>
      parsed(async (answers) => {
        const { promise: attached, resolve } = Promise.withResolvers();
        const protocol = adapterServer({
          context,
          attach: (_name, filesystem) => resolve(filesystem),
        });
        const server = await ws.serve({ ...protocol, context, port: 0 });
        const socket = await provider(server, context, protocol.name, be(2, 0), (data) => {
          const { method, id } = JSON.parse(data);
          return method && JSON.stringify({ ...answers[method], id });
        });
        socket.send('{"method":"add_filesystem","params":["a"],"id":1}');
        return outcome(attached.then(use));
      }, Boolean)(input)
    ),
  },
};
