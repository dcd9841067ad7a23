import { spawnSync } from "node:child_process";
import process from "node:process";
import { type SerialSettings, UsageError } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";

/** What `makeRaw` of the Linux driver does, in the words of POSIX's stty. */
const RAW = "raw -opost -echo -echonl -iexten clocal cread min 1 time 0".split(" ");
const PARITY = { none: ["-parenb"], even: ["parenb", "-parodd"], odd: ["parenb", "parodd"] };

/**
 * Makes the terminal at `path` pass every byte unchanged, on the line `serial`. That takes stty: no
 * runtime sets a line up, and their own raw mode still sends LF as CRLF.
 */
export function setUpTerminal(path: string, serial: SerialSettings): void {
  const device = [process.platform === "linux" ? "-F" : "-f", path];
  const complaint = stty([...device, ...RAW, ...lineWords(serial)]);
  if (complaint === undefined) return;
  throw new UsageError("unsupported", `stty cannot set ${path} up: ${complaint}`);
}

function lineWords(
  { baudRate, dataBits, stopBits, parity, flowControl }: SerialSettings,
): string[] {
  return [
    baudRate ? `${baudRate}` : [],
    dataBits ? `cs${dataBits}` : [],
    stopBits ? (stopBits === 2 ? "cstopb" : "-cstopb") : [],
    parity ? PARITY[parity] : [],
    flowControl ? (flowControl === "hardware" ? "crtscts" : "-crtscts") : [],
  ].flat();
}

/** Runs stty, and gives its complaint if it fails. */
function stty(args: string[]): string | undefined {
  try {
    // Deno's `node:child_process` would need --allow-env as well.
    const result = typeof Deno === "undefined"
      ? spawnSync("stty", args)
      : new Deno.Command("stty", { args }).outputSync();
    if ("error" in result && result.error) throw result.error;
    if (("code" in result ? result.code : result.status) === 0) return;
    return new TextDecoder().decode(result.stderr).split("\n")[0];
  } catch (error) {
    return messageOf(error);
  }
}
