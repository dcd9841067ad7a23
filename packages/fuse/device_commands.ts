import { readFile, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { messageOf, nearest } from "@netrole/core/internal";
import { type DeviceTable, MAX_MINOR } from "./device_table.ts";
import { errnoOf, FilesystemError } from "./errno.ts";

/** The most bytes in a file of commands, how deep such files nest, and how many one run reads. */
const MAX_SOURCE = 1024 * 1024, MAX_DEPTH = 8, MAX_SOURCES = 1024;

const COMMANDS: Readonly<Record<string, readonly [usage: string, purpose: string]>> = {
  load: ["load SUBTYPE", "make a handler available"],
  unload: ["unload SUBTYPE", "withdraw a handler that has no devices"],
  add: ["add MINOR /SUBTYPE/CONFIG", `add a device, with a minor from 0 to ${MAX_MINOR}`],
  remove: ["remove MINOR", "remove a device that is not open"],
  source: ["source FILE", "run the commands in a file"],
  dump: ["dump", "list the tree"],
  help: ["help", "show this"],
};

/** What `help` prints. */
export function helpText({ handlers }: DeviceTable): string {
  const lines = Object.values(COMMANDS).map(([usage, purpose]) =>
    `${usage.padEnd(28)}${purpose}\n`
  );
  return `${lines.join("")}Handlers: ${[...handlers.keys()].join(", ")}\n`;
}

/** Notepad and PowerShell save UTF-16, with a byte-order mark. */
function decode(bytes: Uint8Array): string {
  const mark = bytes[0] << 8 | bytes[1];
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** One run of commands, which stops at the first that fails. */
export class CommandRun {
  /** What the commands have printed. */
  output = "";
  readonly #table: DeviceTable;
  readonly #files: string[] = [];
  #sources = 0;

  constructor(table: DeviceTable) {
    this.#table = table;
  }

  async lines(text: string): Promise<void> {
    const file = this.#files.at(-1);
    for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
      try {
        await this.#line(line.replace(/(^|\s)#.*/s, "").trim());
      } catch (cause) {
        const place = file ? `${file}:${index + 1}: ` : "";
        throw new FilesystemError(errnoOf(cause) ?? "EIO", place + messageOf(cause), { cause });
      }
    }
  }

  async #line(line: string): Promise<void> {
    if (!line) return;
    const [word] = line.split(/\s/, 1), rest = line.slice(word.length).trim();
    const command = word.toLowerCase(), table = this.#table;
    if (!Object.hasOwn(COMMANDS, command)) {
      const guess = nearest(command, Object.keys(COMMANDS)) ?? "help";
      const message = `There is no command ${JSON.stringify(word.slice(0, 40))}. Try "${guess}".`;
      throw new FilesystemError("EINVAL", message);
    }
    const [, minor, config] = /^(\d+)(?:\s+(.+))?$/s.exec(rest) ?? [];
    if (command === "load" && rest) table.load(rest);
    else if (command === "unload" && rest) table.unload(rest);
    else if (command === "add" && config) await table.add(Number(minor), config);
    else if (command === "remove" && minor && !config) await table.remove(Number(minor));
    else if (command === "source" && rest) await this.#source(rest);
    else if (command === "dump" && !rest) this.#print(table.tree.dump());
    else if (command === "help" && !rest) this.#print(helpText(table));
    else throw new FilesystemError("EINVAL", `Expected "${COMMANDS[command][0]}".`);
  }

  #print(text: string): void {
    if (this.output.length > 16 * MAX_SOURCE) {
      throw new FilesystemError("EFBIG", "The commands have printed more than 16 MiB.");
    }
    this.output += text;
  }

  async #source(name: string): Promise<void> {
    const path = resolve(dirname(this.#files.at(-1) ?? "."), name);
    if (this.#files.length >= MAX_DEPTH || ++this.#sources > MAX_SOURCES) {
      const message = `"source" goes at most ${MAX_DEPTH} files deep, and ${MAX_SOURCES} in all.`;
      throw new FilesystemError("ELOOP", message);
    }
    const stats = await stat(path);
    if (!stats.isFile() || stats.size > MAX_SOURCE) {
      throw new FilesystemError("EINVAL", `${path} is not a regular file of at most 1 MiB.`);
    }
    this.#files.push(path);
    await this.lines(decode(await readFile(path)));
    this.#files.pop();
  }
}
