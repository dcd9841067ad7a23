/** An MQTT broker, and a publisher and subscriber that take Mosquitto's flags. */

import { TopicError } from "@netrole/core";
import { type BrokerOptions, serve } from "@netrole/mqtt";
import { FlagError, integerFlag, parseFlags, runApp, serveUntilInterrupted } from "../cli.ts";
import { publish, subscribe } from "./clients.ts";
import { readPasswordFile } from "./password_file.ts";

const USAGE = `
Usage: mqtt broker|pub|sub [flags]

  broker  Serves MQTT, and MQTT over WebSocket at any path, on one port
  pub     Publishes a message
  sub     Prints messages as they come

Each has its own --help.
`;

const BROKER_USAGE = `
Usage: mqtt broker [flags]

  --host HOST           Where to listen (127.0.0.1)
  --port PORT           0 for any (1883, or 8883 with --cert)
  --store FILE          Keeps sessions and retained messages over a restart
  --cert FILE           Serves TLS with this certificate
  --key FILE            and this key
  --password-file FILE  Admits only its users: lines of USER:PASSWORD, or mosquitto_passwd's
  --origin URL          Admits WebSockets from this other site's pages; repeat it, or give *
`;

async function broker(args: string[]): Promise<void> {
  const { values, positionals } = parseFlags(BROKER_USAGE, {
    host: { type: "string", default: "127.0.0.1" },
    port: { type: "string" },
    store: { type: "string" },
    cert: { type: "string" },
    key: { type: "string" },
    "password-file": { type: "string" },
    origin: { type: "string", multiple: true },
  }, args);
  const { host, cert, key, origin, "password-file": passwords } = values;
  if (positionals.length > 0) throw new FlagError(`Unexpected argument "${positionals[0]}".`);
  if ((cert === undefined) !== (key === undefined)) {
    throw new FlagError("Give both --cert and --key, or neither.");
  }
  const tls = cert === undefined
    ? undefined
    : { cert: await Deno.readFile(cert), key: await Deno.readFile(key!) };
  const port = integerFlag("--port", values.port ?? (tls ? "8883" : "1883"), 0, 65_535);
  const options: BrokerOptions = {};
  if (passwords !== undefined) options.authenticate = await readPasswordFile(passwords);
  if (values.store !== undefined) {
    const { openStore } = await import("@netrole/mqtt/store");
    options.store = await openStore(values.store);
  }
  const origins = origin?.includes("*") ? "*" : origin;
  const server = await serve({ ...options, host, port, tls, origins });
  await serveUntilInterrupted(server, tls ? "mqtts" : "mqtt");
}

function blameTopicFlag(error: unknown): never {
  throw error instanceof TopicError ? new FlagError(error.message) : error;
}

await runApp("mqtt", () => {
  const [command, ...args] = Deno.args;
  if (command === "broker") return broker(args);
  if (command === "pub") return publish(args).catch(blameTopicFlag);
  if (command === "sub") return subscribe(args).catch(blameTopicFlag);
  parseFlags(USAGE, {}, Deno.args.slice(0, 1));
  throw new FlagError("The first argument must be broker, pub or sub.");
});
