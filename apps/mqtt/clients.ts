/** The commands `pub` and `sub`. */

import { Buffer } from "node:buffer";
import { stdin, stdout } from "node:process";
import { buffer } from "node:stream/consumers";
import { type Client, connect, type ConnectOptions, type Message, type QoS } from "@netrole/mqtt";
import { type Arguments, choiceFlag, FlagError, integerFlag, onInterrupt } from "../cli.ts";
import { parseFlags } from "../cli.ts";

const COMMON_USAGE = `
  -q QOS         0, 1 or 2 (0)
  -h HOST        The broker's host, or an mqtt, mqtts, ws or wss URL (localhost)
  -p PORT        Its port (1883, or 8883 with TLS)
  -i ID          The client identifier
  -u USER        A user name
  -P PASSWORD    and its password
  -V VERSION     mqttv311 or mqttv5, or 311 or 5 (mqttv311)
  -k SECONDS     The keep alive (60)
  -c             Takes up the lasting session of -i
  --ca FILE      Speaks TLS, and trusts this authority. It is also --cafile
`;

const PUB_USAGE = `
Usage: mqtt pub -t TOPIC -m MESSAGE [flags]

  -t TOPIC       Where to publish
  -m MESSAGE     The message; or -f FILE, -s for standard input, -l for each of its lines,
                 or -n for an empty one
  -r             Has the broker retain it${COMMON_USAGE}`;

const SUB_USAGE = `
Usage: mqtt sub -t FILTER [flags]

  -t FILTER      What to subscribe to; repeat it for more
  -C COUNT       Exits after this many messages
  -v             Prints each message's topic before it${COMMON_USAGE}`;

const COMMON = {
  topic: { type: "string", short: "t", multiple: true },
  qos: { type: "string", short: "q", default: "0" },
  host: { type: "string", short: "h", default: "localhost" },
  port: { type: "string", short: "p" },
  id: { type: "string", short: "i" },
  username: { type: "string", short: "u" },
  pw: { type: "string", short: "P" },
  "protocol-version": { type: "string", short: "V", default: "mqttv311" },
  keepalive: { type: "string", short: "k", default: "60" },
  "disable-clean-session": { type: "boolean", short: "c" },
  ca: { type: "string", alias: "cafile" },
} as const;

type Common = Arguments<typeof COMMON>;

/** Joins `-m -5` into one argument: a reading below zero is a message, and no flag. */
function joinValues(args: string[]): string[] {
  const long: Record<string, string> = { "-m": "--message", "-P": "--pw", "-t": "--topic" };
  const joined = [...args];
  for (let i = 0; i < joined.length - 1; i++) {
    const name = Object.hasOwn(long, joined[i]) ? long[joined[i]] : joined[i];
    if (Object.values(long).includes(name)) joined.splice(i, 2, `${name}=${joined[i + 1]}`);
  }
  return joined;
}

function checkCommon({ values, positionals }: Common): { topics: string[]; qos: QoS } {
  if (positionals.length > 0) throw new FlagError(`Unexpected argument "${positionals[0]}".`);
  if (!values.topic) throw new FlagError("A topic is needed: give -t.");
  return { topics: [...new Set(values.topic)], qos: integerFlag("-q", values.qos, 0, 2) as QoS };
}

async function open({ values }: Common, options: ConnectOptions): Promise<Client> {
  const { host, port, ca, id, "disable-clean-session": lasting } = values;
  if (lasting && !id) throw new FlagError("-c needs -i, which names the session.");
  const scheme = ca === undefined ? "mqtt" : "mqtts";
  const name = /^[\da-f]*:[\da-f]*:/i.test(host) ? `[${host}]` : host;
  const url = URL.parse(host.includes("://") ? host : `${scheme}://${name}`);
  if (!url) throw new FlagError("-h must be a host name, an address or a URL.");
  if (port !== undefined) url.port = String(integerFlag("-p", port, 1, 65_535));
  const version = choiceFlag("-V", values["protocol-version"], ["mqttv311", "311", "mqttv5", "5"]);
  return await connect(url, {
    version: version.endsWith("5") ? 5 : 4,
    clientId: id,
    clean: !lasting,
    username: values.username,
    password: values.pw,
    keepAlive: integerFlag("-k", values.keepalive, 0, 65_535) * 1000,
    tls: ca === undefined ? undefined : { ca: await Deno.readFile(ca) },
    ...options,
  });
}

/** Lines as bytes, since a payload need not be UTF-8. */
async function* linesOf(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  for await (let chunk of input) {
    for (let end; (end = chunk.indexOf(0x0a)) >= 0; chunk = chunk.subarray(end + 1)) {
      const line = Buffer.concat([...parts, chunk.subarray(0, end)]);
      parts = [];
      yield line.at(-1) === 0x0d ? line.subarray(0, -1) : line;
    }
    if (chunk.length > 0) parts.push(chunk);
  }
  if (parts.length > 0) yield Buffer.concat(parts);
}

export async function publish(args: string[]): Promise<void> {
  const parsed = parseFlags(PUB_USAGE, {
    ...COMMON,
    message: { type: "string", short: "m" },
    file: { type: "string", short: "f" },
    "stdin-file": { type: "boolean", short: "s" },
    "stdin-line": { type: "boolean", short: "l" },
    "null-message": { type: "boolean", short: "n" },
    retain: { type: "boolean", short: "r" },
  }, joinValues(args));
  const { topics: [topic, ...others], qos } = checkCommon(parsed);
  const { message, file, retain, "stdin-file": whole, "stdin-line": lines } = parsed.values;
  const sources = [message, file, whole, lines, parsed.values["null-message"]];
  if (sources.filter((source) => source !== undefined).length !== 1 || others.length > 0) {
    throw new FlagError("Give one -t, and one of -m, -f, -s, -l and -n.");
  }
  const content = whole
    ? await buffer(stdin)
    : file === undefined
    ? message
    : Deno.readFileSync(file);
  await using client = await open(parsed, { retry: false });
  const payloads = lines ? linesOf(stdin) : [content ?? ""];
  for await (const payload of payloads) await client.publish(topic, payload, { qos, retain });
}

export async function subscribe(args: string[]): Promise<void> {
  const parsed = parseFlags(SUB_USAGE, {
    ...COMMON,
    count: { type: "string", short: "C" },
    verbose: { type: "boolean", short: "v" },
  }, joinValues(args));
  const { topics, qos } = checkCommon(parsed);
  const { count, verbose } = parsed.values;
  let left = count === undefined ? Infinity : integerFlag("-C", count, 1, Number.MAX_SAFE_INTEGER);
  const done = Promise.withResolvers<void>();
  stdout.on("error", (error: NodeJS.ErrnoException) => {
    error.code === "EPIPE" ? done.resolve() : done.reject(error);
  });
  const printed = new WeakSet<Message>();
  const print = (message: Message): Promise<void> | undefined => {
    // One message comes here once for each filter that it matches.
    if (printed.has(message) || left === 0) return;
    printed.add(message);
    const { topic, payload } = message;
    const tail = payload.length > 0 ? "\n" : verbose ? "(null)\n" : "";
    const line = Buffer.concat([
      Buffer.from(verbose ? `${topic} ` : ""),
      payload,
      Buffer.from(tail),
    ]);
    const room = stdout.write(line, --left === 0 ? () => done.resolve() : undefined);
    // At once, so that a lasting session keeps the messages after the last one.
    if (left === 0) client.close();
    return room ? undefined : new Promise((resolve) => stdout.once("drain", resolve));
  };
  let started = false;
  await using client = await open(parsed, {
    onMessage: print,
    maxPacketSize: 2 ** 28,
    onDisconnect({ code, message }): void {
      if (started && code !== "done") console.error("%s", `mqtt: ${message}`);
    },
  });
  started = true;
  onInterrupt(done.resolve);
  const fail = (error: Error): void => left > 0 ? done.reject(error) : undefined;
  Promise.all(topics.map((filter) => client.subscribe(filter, print, { qos }))).catch(fail);
  client.closed.then(({ message }) => fail(new Error(`Gave up. ${message}`)));
  await done.promise;
}
