/** Lists and follows Linux's links, addresses, routes and neighbours. */

import {
  connect,
  type InterfaceAddress,
  type Link,
  mirror,
  type Neighbour,
  type Netlink,
  type NetlinkEvent,
  type Route,
} from "@netrole/netlink";
import { choiceFlag, FlagError, integerFlag, onInterrupt, parseFlags, runApp } from "../cli.ts";

const USAGE = `
Usage: netlink links|addresses|routes|neighbours|monitor [--json] [--table NUMBER|all]

Lists one of the kernel's network tables, or with monitor prints each change until interrupted.

  --json     Print a list as one JSON array, and each change as one line of JSON
  --table    The routing table to list (default: 254, the main one)
`;

const COMMANDS = ["links", "addresses", "routes", "neighbours", "monitor"] as const;

type Entry = Link | InterfaceAddress | Route | Neighbour;

function line(...words: (string | false | null)[]): string {
  // An interface's name may hold anything but a slash or white space.
  return words.filter(Boolean).join(" ").replace(/\p{Cc}/gu, "?");
}

function describe(entry: Entry): string {
  if ("mtu" in entry) {
    const state = !entry.up ? "down" : entry.carrier ? "up" : "up no-carrier";
    return line(`${entry.index}:`, entry.name, state, `mtu ${entry.mtu}`, entry.mac, entry.kind);
  }
  if ("prefix" in entry) {
    return line(
      `${entry.address}/${entry.prefix}`,
      entry.peer && `peer ${entry.peer}`,
      `dev ${entry.interface} scope ${entry.scope}`,
      entry.tentative && "tentative",
      entry.deprecated && "deprecated",
    );
  }
  if ("router" in entry) {
    return line(entry.address, `dev ${entry.interface}`, entry.mac, entry.state);
  }
  const hops = entry.nextHops.length > 0 ? entry.nextHops : [entry];
  return line(
    entry.type !== "unicast" && entry.type,
    entry.destination,
    ...hops.flatMap((hop) => [
      hop.gateway && `via ${hop.gateway}`,
      hop.interface && `dev ${hop.interface}`,
    ]),
    entry.source && `src ${entry.source}`,
    entry.metric !== 0 && `metric ${entry.metric}`,
    entry.table !== 254 && `table ${entry.table}`,
  );
}

function describeEvent(event: NetlinkEvent): string {
  return `${event.type} ${event.action}: ${describe(Reflect.get(event, event.type))}`;
}

const stdout = Deno.stdout.writable.getWriter();
const encoder = new TextEncoder();

function print(lines: string[]): Promise<void> {
  return stdout.write(encoder.encode(lines.map((text) => `${text}\n`).join("")));
}

async function monitor(json: boolean): Promise<void> {
  await using network = await mirror();
  onInterrupt(() => network.close());
  console.error("Watching for changes.");
  for await (const event of network) {
    await print([json ? JSON.stringify(event) : describeEvent(event)]);
  }
}

async function list(dump: (netlink: Netlink) => Promise<Entry[]>, json: boolean): Promise<void> {
  await using netlink = await connect();
  const entries = await dump(netlink);
  await print(json ? [JSON.stringify(entries)] : entries.map(describe));
}

await runApp("netlink", () => {
  const { values, positionals } = parseFlags(USAGE, {
    json: { type: "boolean", default: false },
    table: { type: "string" },
  });
  if (positionals.length !== 1) throw new FlagError(`Give one of ${COMMANDS.join(", ")}.`);
  const command = choiceFlag("The command", positionals[0], COMMANDS);
  if (command === "routes") {
    const { table: text = "254" } = values;
    const table = text === "all" ? text : integerFlag("--table", text, 1, 2 ** 32 - 1);
    return list((netlink) => netlink.routes({ table }), values.json);
  }
  if (values.table !== undefined) throw new FlagError("--table only goes with routes.");
  if (command === "monitor") return monitor(values.json);
  return list((netlink) => netlink[command](), values.json);
});
