// Five servers that we did not write, one for each protocol of Secure Streams, and the cases that
// one program must pass against them all. A case is given `Streams`, and cannot tell whose.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { parsePolicy } from "@netrole/ss/policy";
import { WebSocketServer } from "ws";
import { Authority } from "./certificates.ts";
import { until } from "./drivers.ts";
import { needs } from "./needs.ts";
import { Child, freePort, listening, scratch } from "./processes.ts";
import { der, text } from "./ss_client.ts";

const authority = new Authority();

function nginx({ path, port, cert, key }) {
  const inner = `unix:${path}/inner${Date.now()}`;
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  // nginx knows a request's body only where it passes it on, so it hands it to itself in a header.
  writeFileSync(
    `${path}/nginx.conf`,
    `daemon off; master_process off; pid ${path}/pid; events {}
     http {
       ${temporary.map((name) => `${name}_temp_path ${path}/${name};`).join(" ")}
       access_log off; client_body_buffer_size 1m; client_body_in_single_buffer on;
       large_client_header_buffers 4 1m;
       server {
         listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
         location / { proxy_set_header x-body $request_body; proxy_pass http://${inner}; }
       }
       server { listen ${inner}; return 200 $http_x_body; }
     }`,
  );
  return new Child("nginx", ["-e", "stderr", "-p", path, "-c", `${path}/nginx.conf`]);
}

function mosquitto({ path, port, cert, key }) {
  const lines = [`listener ${port} 127.0.0.1`, `certfile ${cert}`, `keyfile ${key}`];
  // As root it would change to a user that cannot read the key.
  const settings = ["allow_anonymous true", "user root", "set_tcp_nodelay true", ""];
  writeFileSync(`${path}/mosquitto.conf`, [...lines, ...settings].join("\n"));
  return new Child("mosquitto", ["-c", `${path}/mosquitto.conf`]);
}

function npmWs({ port, cert, key }) {
  const server = createServer({ cert: Deno.readFileSync(cert), key: Deno.readFileSync(key) });
  const sockets = new WebSocketServer({ server });
  sockets.on("connection", (socket) => {
    socket.on("message", (data, binary) => socket.send(data, { binary }));
  });
  server.listen(port, "127.0.0.1");
  return {
    async [Symbol.asyncDispose]() {
      for (const socket of sockets.clients) socket.terminate();
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

/** It serves one connection, as a forked one would outlive the kill. It is the first that counts. */
function socat({ port, cert, key }) {
  const options = `bind=127.0.0.1,reuseaddr,nodelay,verify=0,cert=${cert},key=${key}`;
  const child = new Child("socat", ["-dd", `OPENSSL-LISTEN:${port},${options}`, "PIPE"]);
  return Object.assign(child, { ready: child.waitFor(/listening on/) });
}

// A POST that left just as its server died would rightly not be sent again, and a PUT is.
const PUT = { http_method: "PUT", http_url: "echo", opportunistic: true };

/** Each sends back what it is sent. `keys` is all that differs between their policies. */
export const PEERS = [
  { name: "nginx", start: nginx, keys: { protocol: "h1", ...PUT } },
  {
    name: "nghttpd",
    start: ({ path, port, cert, key }) =>
      new Child("nghttpd", ["-a127.0.0.1", "--echo-upload", "-d", path, `${port}`, key, cert]),
    keys: { protocol: "h2", ...PUT },
  },
  { name: "npm ws", start: npmWs, keys: { protocol: "ws", nailed_up: true }, builtIn: true },
  {
    name: "mosquitto",
    start: mosquitto,
    keys: { protocol: "mqtt", mqtt_topic: "e", mqtt_subscribe: "e", mqtt_qos: 1, nailed_up: true },
  },
  { name: "socat", start: socat, keys: { protocol: "raw", nailed_up: true } },
].map((peer) => ({ ...peer, missing: [!peer.builtIn && needs.program(peer.name)] }));

/** Starts a peer behind TLS. Its `policy` has the one stream type `echo`. */
export async function startPeer(peer) {
  const folder = scratch();
  const setup = { path: folder.path, port: freePort(), ...authority.issueFiles(folder.path) };
  const echo = { endpoint: "127.0.0.1", port: setup.port, tls: true, tls_trust_store: "test" };
  let running;
  const server = {
    policy: parsePolicy({
      retry: [{ quick: { backoff: [20, 50], conceal: 400 } }],
      certs: [{ root: der(authority.cert) }],
      trust_stores: [{ name: "test", stack: ["root"] }],
      s: [{ echo: { ...echo, retry: "quick", ...peer.keys } }],
    }),
    async start() {
      running = peer.start(setup);
      await (running.ready ?? listening(setup.port));
    },
    async stop() {
      await running?.[Symbol.asyncDispose]();
      running = undefined;
    },
    async [Symbol.asyncDispose]() {
      await server.stop();
      folder[Symbol.dispose]();
    },
  };
  await server.start();
  return server;
}

/** A stream that gathers what comes back as `heard`, whatever pieces it comes in. */
function echoing(streams, handlers) {
  const it = { heard: "", states: [] };
  it.stream = streams.create("echo", {
    data: (_, bytes) => void (it.heard += text(bytes)),
    state: (_, state) => void it.states.push(state),
    ...handlers,
  });
  it.hears = async (expected) => {
    await until(() => it.heard.length >= expected.length);
    assert.equal(it.heard, expected);
    it.heard = "";
  };
  return it;
}

/** Each takes `{ streams, server }`. */
export const CASES = {
  async "a request gets its answer"({ streams }) {
    assert.equal((await streams.request("echo", { body: "grüß dich" })).text(), "grüß dich");
  },

  async "messages that are sent before it connects come back in order"({ streams }) {
    const { stream, states, hears } = echoing(streams);
    const messages = Array.from({ length: 30 }, (_, index) => `message-${index};`);
    for (const message of messages) stream.send(message);
    await hears(messages.join(""));
    await stream.close();
    const own = states.filter((state) => state !== "UPSTREAM_LINK_RETRY");
    assert.deepEqual(own.slice(0, 3), ["CREATING", "CONNECTING", "CONNECTED"]);
    assert.deepEqual(own.slice(-2), ["DISCONNECTED", "DESTROYING"]);
  },

  async "a long message that is pulled in pieces comes back whole"({ streams }) {
    const pieces = Array.from({ length: 40 }, (_, index) => Buffer.alloc(1500, `${index}.`));
    const waiting = [...pieces];
    const { stream, hears } = echoing(streams, {
      writable(stream) {
        stream.send(waiting.shift(), { end: waiting.length === 0 });
        if (waiting.length > 0) stream.requestSend();
      },
    });
    stream.requestSend(40 * 1500);
    await hears(pieces.join(""));
  },

  async "it goes on after the server's restart"({ streams, server }) {
    const { stream, states, hears } = echoing(streams);
    stream.send("before");
    await hears("before");
    await server.stop();
    await until(() => states.includes("DISCONNECTED"));
    states.length = 0;
    stream.send("meanwhile");
    await until(() => states.includes("UNREACHABLE"));
    await server.start();
    await hears("meanwhile");
    stream.send("after");
    await hears("after");
    assert.ok(!states.includes("ALL_RETRIES_FAILED"));
  },
};
