/** A WebSocket and HTTP server to try Netrole with, and a terminal client for any WebSocket. */

import type { Address, Context } from "@netrole/core";
import { createContext, type TlsServerOptions } from "@netrole/net";
import {
  choiceFlag,
  FlagError,
  integerFlag,
  parseFlags,
  runApp,
  serveUntilInterrupted,
} from "../cli.ts";
import start, { type Settings } from "./server.ts";
import { runTerminal } from "./terminal.ts";

const USAGE = `
Usage: client-server [--host HOST] [--port PORT] [--cert FILE --key FILE] [--driver DRIVER]
                     [--workers N] [--backplane URL]
       client-server connect URL [--driver DRIVER]

Serves these routes over HTTP/1.1 and HTTP/2 (by ALPN, or without TLS by prior knowledge):
  /           a page with a shared chat
  /hello      "Hello, world!"
  /inspect    the request's method, URL, headers and body size, as JSON
  /echo       a WebSocket that returns each message
  /broadcast  a WebSocket that relays each message to all of its clients

"connect" sends each line of standard input to a WebSocket, and prints each message.

Options:
  --host HOST      the address to listen on (default 127.0.0.1)
  --port PORT      the port to listen on, or 0 for any (default 7681)
  --cert FILE      serve TLS with this certificate, followed by its intermediates
  --key FILE       the certificate's private key
  --driver DRIVER  auto, linux or portable (default auto)
  --workers N      serve from N threads that share the port (needs --allow-read)
  --backplane URL  share /broadcast with other processes, through nats://... or redis://...
                   (redis:// needs --ignore-env or --allow-env)
  --help           print this
`;

function readTls(cert?: string, key?: string): TlsServerOptions | undefined {
  if (cert === undefined && key === undefined) return undefined;
  if (!cert || !key) throw new FlagError("Give both --cert and --key, or neither.");
  return { cert: Deno.readFileSync(cert), key: Deno.readFileSync(key) };
}

async function startInWorkers(count: number, data: Settings, context: Context): Promise<Address> {
  const { startWorkers } = await import("@netrole/cluster/workers");
  const workers = await startWorkers(import.meta.resolve("./server.ts"), { count, data, context });
  return workers.addresses[0];
}

await runApp("client-server", async (): Promise<void> => {
  const { values, positionals } = parseFlags(USAGE, {
    host: { type: "string" },
    port: { type: "string" },
    cert: { type: "string" },
    key: { type: "string" },
    driver: { type: "string" },
    workers: { type: "string" },
    backplane: { type: "string" },
  });
  const { driver: name = "auto", ...serverFlags } = values;
  const driver = choiceFlag("--driver", name, ["auto", "linux", "portable"]);
  const [command, url, ...extra] = positionals;

  if (command === "connect") {
    const [stray] = Object.keys(serverFlags);
    if (stray) throw new FlagError(`--${stray} does not apply to "connect".`);
    if (url === undefined || extra.length > 0) throw new FlagError('"connect" takes one URL.');
    return await runTerminal(url, createContext({ driver }));
  }
  if (command !== undefined) throw new FlagError(`There is no command "${command}".`);

  const count = values.workers === undefined ? 0 : integerFlag("--workers", values.workers, 1, 256);
  const data: Settings = {
    port: integerFlag("--port", values.port ?? "7681", 0, 65_535),
    host: values.host,
    tls: readTls(values.cert, values.key),
    backplane: values.backplane,
  };
  const context = createContext({ driver });
  const address = count > 0
    ? await startInWorkers(count, data, context)
    : (await start({ data, context })).address;
  // Closing the context drains the listener or the workers, and then leaves the backplane.
  const close = context.close.bind(context);
  await serveUntilInterrupted({ address, close }, data.tls ? "https" : "http");
});
