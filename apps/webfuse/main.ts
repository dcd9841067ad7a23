/** Mounts files that stay in a browser or on a PC, and lends folders to such mounts. */

import { FlagError, runApp } from "../cli.ts";
import { provider, stdioProvider } from "./lending.ts";
import { service, stdio, tree } from "./mounting.ts";

const USAGE = `
Usage: webfuse COMMAND [flags]

  service MOUNTPOINT         Mounts what a browser or a provider lends over WebSocket
  provider -u URL            Lends a folder to a service
  stdio MOUNTPOINT           Mounts what is lent over standard input and output
  stdio-provider -- COMMAND  Lends a folder to a command, such as ssh to a stdio
  tree MOUNTPOINT            Mounts a tree of device files, with a control node

Each has its own --help.
`;

const COMMANDS = new Map<string, (args: string[]) => Promise<void>>([
  ["service", service],
  ["provider", provider],
  ["stdio", stdio],
  ["stdio-provider", stdioProvider],
  ["tree", tree],
]);

await runApp("webfuse", async () => {
  const [name, ...args] = Deno.args;
  if (name === "--help" || name === "-h") return console.log(USAGE.trim());
  const command = COMMANDS.get(name);
  if (!command) throw new FlagError(`Give a command: ${[...COMMANDS.keys()].join(", ")}.`);
  await command(args);
});
