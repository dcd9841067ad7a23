/** Looks at a D-Bus bus, and calls methods on it. */

import {
  type ArgumentInfo,
  connect,
  type DBusConnection,
  DBusError,
  fromJson,
  type NodeInfo,
  toJson,
} from "@netrole/dbus";
import { FlagError, integerFlag, onInterrupt, parseFlags, runApp } from "../cli.ts";

const USAGE = `
Usage: dbus [options] COMMAND

  list                    Print the names on the bus, one a line
  introspect DEST [PATH]  Print an object's interfaces and children (PATH is / by default)
  monitor                 Print each message as one line of JSON, until interrupted
  call DEST PATH INTERFACE METHOD [SIGNATURE JSON_ARG...]
                          Call a method, and print the reply's values as one JSON array

  --address A   session (the default), system, or an address such as unix:path=/run/bus
  --timeout MS  How long to wait for the bus, and for a reply (default 25000)
  --json        Print list and introspect as JSON
  --help        Show this

Each argument is JSON, so a string needs its quotes: '"text"'. A struct is an array, a dictionary
an object, and a variant {"signature":"u","value":1}. Integers past 2^53 are printed as strings.`;

const BUS = "org.freedesktop.DBus";

type Command = (bus: DBusConnection) => Promise<void>;

const output = Deno.stdout.writable.getWriter();

/** What peers wrote must not steer the terminal. The escapes are also JSON's. */
function print(lines: string[]): Promise<void> {
  const escape = (mark: string): string => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const text = lines.map((line) => `${line.replace(/\p{Cc}/gu, escape)}\n`).join("");
  return output.write(new TextEncoder().encode(text));
}

function list(json: boolean): Command {
  return async (bus) => {
    const call = {
      destination: BUS,
      path: "/",
      interface: BUS,
      member: "ListNames",
      returns: "as",
    };
    const [names] = await bus.call<[string[]]>(call);
    names.sort();
    await print(json ? [JSON.stringify(names)] : names);
  };
}

function introspect(json: boolean, [destination, path = "/"]: string[]): Command {
  return async (bus) => {
    const node = await bus.introspect({ destination, path });
    await print(json ? [JSON.stringify(node)] : outline(node, path));
  };
}

function outline({ interfaces, children }: NodeInfo, path: string): string[] {
  const typed = (args: ArgumentInfo[]): string =>
    `(${args.map(({ name, type }) => name ? `${type} ${name}` : type).join(", ")})`;
  return [
    ...interfaces.flatMap(({ name, methods, properties, signals }) => [
      `interface ${name}`,
      ...methods.map((each) => `  method ${each.name}${typed(each.in)} -> ${typed(each.out)}`),
      ...properties.map((each) => `  property ${each.name}: ${each.type}, ${each.access}`),
      ...signals.map((each) => `  signal ${each.name}${typed(each.args)}`),
    ]),
    ...children.map((child) => `node ${path.replace(/\/$/, "")}/${child}`),
  ];
}

async function monitor(bus: DBusConnection): Promise<void> {
  const messages = await bus.monitor().catch((error) => {
    if (!(error instanceof DBusError)) throw error;
    console.error(`The bus allows no monitor (${error.code}), so only signals are shown.`);
    return bus.subscribe({});
  });
  onInterrupt(() => messages.close());
  console.error(`Monitoring as ${bus.uniqueName}`);
  for await (const message of messages) {
    const { type, serial, replySerial, sender, destination, path, member, errorName } = message;
    const header = { type, serial, replySerial, sender, destination, path, member, errorName };
    const { interface: name, signature, args } = message;
    await print([JSON.stringify({ ...header, interface: name, signature, args: toJson(args) })]);
  }
}

function call([destination, path, name, member, signature = "", ...texts]: string[]): Command {
  const args = fromJson(signature, texts.map(parseArgument));
  return async (bus) => {
    const reply = await bus.call({ destination, path, interface: name, member, signature, args });
    await print([JSON.stringify(toJson(reply))]);
  };
}

/** Parses JSON, keeping every digit of an integer that a number would round. */
function parseArgument(text: string): unknown {
  try {
    return JSON.parse(text, (_key, value, { source = "" }: { source?: string } = {}) => {
      return /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? BigInt(source) : value;
    });
  } catch {
    throw new FlagError(`The argument ${text} is not JSON. A string needs its quotes: '"text"'.`);
  }
}

function choose([name, ...rest]: string[], json: boolean): Command {
  const commands: Record<string, [least: number, most: number, make: () => Command]> = {
    list: [0, 0, () => list(json)],
    introspect: [1, 2, () => introspect(json, rest)],
    monitor: [0, 0, () => monitor],
    call: [4, Infinity, () => call(rest)],
  };
  if (!Object.hasOwn(commands, name)) {
    throw new FlagError(`The command must be one of ${Object.keys(commands).join(", ")}.`);
  }
  const [least, most, make] = commands[name];
  if (rest.length >= least && rest.length <= most) return make();
  throw new FlagError(`Too ${rest.length < least ? "few" : "many"} arguments for ${name}.`);
}

await runApp("dbus", async () => {
  // A space keeps a negative number from being taken for a flag, and JSON allows one.
  const args = Deno.args.map((arg) => /^-\d/.test(arg) ? ` ${arg}` : arg);
  const { values, positionals } = parseFlags(USAGE, {
    address: { type: "string", default: "session" },
    timeout: { type: "string", default: "25000" },
    json: { type: "boolean", default: false },
  }, args);
  const timeout = integerFlag("--timeout", values.timeout, 1, 2 ** 31);
  const command = choose(positionals, values.json);
  await using bus = await connect(values.address, {
    connectTimeout: timeout,
    callTimeout: timeout,
  });
  await command(bus).catch((error) => {
    throw error instanceof DBusError ? new Error(`${error.code}: ${error.message}`) : error;
  });
});
