/** A reverse proxy, a TCP forwarder and a bridge from WebSocket to TCP. */

import { readFileSync } from "node:fs";
import type { Service } from "@netrole/core";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { accessLog, reverseProxy } from "@netrole/mounts";
import { listen } from "@netrole/net";
import { FlagError, integerFlag, parseFlags, runApp, serveUntilInterrupted } from "../cli.ts";
import { bridge, forward } from "./tcp.ts";

const USAGE = `
Usage: proxy --port N --to URL [--to URL ...] [options]

  --to URL           http(s):// or ws(s):// passes requests and WebSockets on; tcp://HOST:PORT
                     forwards bytes. Repeat it to take turns over the targets that are alive.
  --port N           The port to listen on, or 0 for any
  --host HOST        The address to listen on (default 127.0.0.1)
  --cert FILE        End TLS with this certificate...
  --key FILE         ...and this key

With tcp://
  --websocket        Take WebSocket clients, and carry their messages as bytes
  --origin ORIGIN    Another site whose pages may connect to that. It may repeat.

With the others
  --ca FILE          Trust this authority for https:// and wss:// targets
  --preserve-host    Send the client's Host in place of the target's
  --log              Print an access log on standard error
`;

const FLAGS = {
  "to": { type: "string", multiple: true },
  "port": { type: "string" },
  "host": { type: "string", default: "127.0.0.1" },
  "cert": { type: "string" },
  "key": { type: "string" },
  "websocket": { type: "boolean" },
  "origin": { type: "string", multiple: true },
  "ca": { type: "string" },
  "preserve-host": { type: "boolean" },
  "log": { type: "boolean" },
} as const;

function parseTarget(text: string): URL {
  const url = URL.parse(text);
  // No message quotes the text, as it may hold a password.
  if (url && url.username + url.password + url.search) {
    throw new FlagError("--to takes no user, password or query.");
  }
  if (url && /^(?:http|ws)s?:$/.test(url.protocol)) return url;
  if (url?.protocol === "tcp:" && Number(url.port) > 0 && url.pathname.length < 2) return url;
  throw new FlagError("--to must be an http(s):// or ws(s):// URL, or tcp://HOST:PORT.");
}

await runApp("proxy", async () => {
  const { values: flags, positionals } = parseFlags(USAGE, FLAGS);
  if (positionals.length > 0) throw new FlagError(`Unexpected argument "${positionals[0]}".`);
  if (!flags.to || flags.port === undefined) throw new FlagError("Give --port and --to.");
  if (!flags.cert !== !flags.key) throw new FlagError("Give both --cert and --key, or neither.");
  if (flags.origin && !flags.websocket) throw new FlagError("--origin needs --websocket.");
  const port = integerFlag("--port", flags.port, 0, 65_535);
  const targets = flags.to.map(parseTarget);
  const tcp = targets[0].protocol === "tcp:";
  if (targets.some(({ protocol }) => (protocol === "tcp:") !== tcp)) {
    throw new FlagError("Either every --to is tcp://, or none is.");
  }
  const foreign = tcp ? ["ca", "preserve-host", "log"] as const : ["websocket"] as const;
  const misplaced = foreign.find((name) => flags[name]);
  if (misplaced) throw new FlagError(`--${misplaced} ${tcp ? "is not for" : "needs"} tcp://.`);
  if (flags.ca && !targets.some(({ protocol }) => /^(?:https|wss):$/.test(protocol))) {
    throw new FlagError("--ca needs an https:// or wss:// target.");
  }
  const tls = flags.cert
    ? { cert: readFileSync(flags.cert), key: readFileSync(flags.key!) }
    : undefined;

  let scheme: string;
  let roles: Service[];
  if (!tcp) {
    const proxy = reverseProxy(targets, {
      preserveHost: flags["preserve-host"],
      tls: flags.ca ? { ca: readFileSync(flags.ca) } : undefined,
    });
    const write = (line: string): void => console.error("%s", line);
    const fetch = flags.log ? accessLog(proxy, { write }) : proxy;
    [scheme, roles] = [tls ? "https" : "http", [h2({ fetch }), h1({ fetch })]];
  } else if (flags.websocket) {
    [scheme, roles] = [tls ? "wss" : "ws", [h1(), bridge(targets, flags.origin)]];
  } else {
    [scheme, roles] = [tls ? "tls" : "tcp", [forward(targets)]];
  }
  await serveUntilInterrupted(await listen({ host: flags.host, port, tls, roles }), scheme);
});
