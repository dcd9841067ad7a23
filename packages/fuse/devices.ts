import { UsageError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { CommandRun, helpText } from "./device_commands.ts";
import { DEVICE_HANDLERS, type DeviceHandler } from "./device_handlers.ts";
import { DeviceTable } from "./device_table.ts";
import { FilesystemError } from "./errno.ts";
import type { Awaitable } from "./filesystem.ts";
import type { Tree } from "./tree.ts";

/** Options for {@linkcode addDevices}. */
export interface DeviceOptions {
  /** The handlers that `load` can name. @default DEVICE_HANDLERS, which are `ram` and `file` */
  handlers?: Readonly<Record<string, DeviceHandler>>;
  /** Where the control node is in the tree. @default "/dev/control" */
  control?: string;
  /** Takes what commands to the control node print, and why any failed. */
  output?(text: string): void;
}

/** The device files of a tree. Calls run one at a time, and reject with a `FilesystemError`. */
export interface Devices extends AsyncDisposable {
  /** Makes a handler available, and shows it as `/sys/modules/SUBTYPE`. */
  load(subtype: string): Promise<void>;
  /** Withdraws a handler that has no devices. */
  unload(subtype: string): Promise<void>;
  /** Adds the device that `/SUBTYPE/CONFIG` describes, and gives its path, such as `/dev/ram000`. */
  add(minor: number, config: string): Promise<string>;
  /** Flushes, closes and removes a device that is not open. */
  remove(minor: number): Promise<void>;
  /** Runs commands as the control node does, and gives what they print. */
  run(commands: string): Promise<string>;
  /** Removes every device and unloads every handler. Unmount first, so that none is open. */
  close(): Promise<void>;
}

const RULES: Rules<DeviceOptions> = {
  handlers: is.object,
  control: is.string,
  output: is.function,
};

/** The most characters in one command. */
const MAX_LINE = 8192;

/** What one writer of the control node has sent of a line. */
interface Writer {
  readonly decoder: TextDecoder;
  pending: string;
  /** What its commands have printed so far. */
  readonly run: CommandRun;
}

/**
 * Gives `tree` device files of a fixed size, and a control node that takes `load`, `unload`, `add`,
 * `remove`, `source`, `dump` and `help`. Reading that node gives what the last writer's commands
 * printed, or why they failed.
 *
 * ```ts
 * import { addDevices, treeFilesystem } from "@netrole/fuse";
 *
 * const tree = treeFilesystem();
 * await using devices = addDevices(tree);
 * await devices.run("load ram\nadd 0 /ram/64M");
 * ```
 */
export function addDevices(tree: Tree, options: DeviceOptions = {}): Devices {
  checkOptions("addDevices", options, RULES);
  const { handlers = DEVICE_HANDLERS, control = "/dev/control", output } = options;
  for (const [name, handler] of Object.entries(handlers)) {
    if (/^[\w-]{1,64}$/.test(name) && typeof handler === "function") continue;
    const message = `addDevices: the handler "${name}" must be a function, named by one word.`;
    throw new UsageError("invalid_option", message);
  }
  const table = new DeviceTable(tree, new Map(Object.entries(handlers)));
  let last: Promise<unknown> = Promise.resolve();
  let shown = helpText(table);

  const inTurn = <Value>(work: () => Awaitable<Value>): Promise<Value> => {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  };
  const obey = ({ run }: Writer, text: string): Promise<void> =>
    inTurn(async () => {
      const start = run.output.length;
      try {
        await run.lines(text);
      } catch (error) {
        run.output += `${messageOf(error)}\n`;
        throw error;
      } finally {
        shown = run.output;
        if (shown.length > start) output?.(shown.slice(start));
      }
    });

  tree.addFile<Writer>(control, {
    mode: 0o600,
    content: () => shown,
    open: () => ({ decoder: new TextDecoder(), pending: "", run: new CommandRun(table) }),
    write(_offset, data, writer) {
      const text = writer.pending + writer.decoder.decode(data, { stream: true });
      const end = text.lastIndexOf("\n") + 1;
      writer.pending = "";
      if (text.length - end > MAX_LINE) throw new FilesystemError("E2BIG");
      writer.pending = text.slice(end);
      if (end > 0) return obey(writer, text.slice(0, end));
    },
    flush(writer) {
      const text = writer.pending;
      writer.pending = "";
      if (text) return obey(writer, text);
    },
  });
  if (!tree.lookup("/sys/modules")) tree.addDirectory("/sys/modules");

  const close = (): Promise<void> => inTurn(() => table.clear());
  return {
    load: (subtype) => inTurn(() => table.load(subtype)),
    unload: (subtype) => inTurn(() => table.unload(subtype)),
    add: (minor, config) => inTurn(() => table.add(minor, config)),
    remove: (minor) => inTurn(() => table.remove(minor)),
    run: (commands) =>
      inTurn(async () => {
        const run = new CommandRun(table);
        await run.lines(commands);
        return run.output;
      }),
    close,
    [Symbol.asyncDispose]: close,
  };
}
