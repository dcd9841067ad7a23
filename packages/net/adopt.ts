import { fileURLToPath } from "node:url";
import {
  ConnectionError,
  type Context,
  type FileMode,
  NetroleError,
  type Role,
  type SerialSettings,
  UsageError,
  type Wsi,
} from "@netrole/core";
import {
  type Adopt,
  capability,
  checkOptions,
  Connection,
  is,
  Loop,
  type LoopSite,
  pickOptions,
  type Rules,
} from "@netrole/core/internal";
import { adoptChannel } from "./channel.ts";
import { defaultContext } from "./create_context.ts";
import { type Conn, connChannel, streamChannel, type StreamPair } from "./stream_channels.ts";
import { systemFailure } from "./system_failure.ts";

/** A file, FIFO or serial device to open. The portable driver sets a line up with stty. */
export interface FileSource extends SerialSettings {
  /** Its path. */
  file: string | URL;
  /** Which way bytes go. @default "read-write" with a line setting, and otherwise "read" */
  mode?: FileMode;
}

/** What can become a connection: a descriptor, a `Deno.Conn`, a pair of streams or a file. */
export type Adoptable = number | Conn | StreamPair | FileSource;

/** Options for {@linkcode adopt}. */
export interface AdoptSettings {
  /** The context to run on. @default the thread's own */
  context?: Context;
}

const SERIAL_RULES: Rules<SerialSettings> = {
  baudRate: is.between(1, 2 ** 31 - 1),
  dataBits: is.oneOf(5, 6, 7, 8),
  stopBits: is.oneOf(1, 2),
  parity: is.oneOf("none", "even", "odd"),
  flowControl: is.oneOf("none", "hardware"),
};

const FILE_RULES: Rules<FileSource> = {
  ...SERIAL_RULES,
  file: is.either(is.string, is.object),
  mode: is.oneOf("read", "write", "append", "read-write"),
};

const FILE_FAILURES: Readonly<Record<string, readonly [code: string, message: string]>> = {
  ENOENT: ["not_found", "There is no such file."],
  ENXIO: ["no_reader", "It is a FIFO that nobody reads yet, or a device that is not there."],
  EBADF: ["bad_descriptor", "It is not open."],
};

/**
 * Takes `source` over as a connection and starts `role` on it with `data`, as `dial` does for a new
 * one. Closing the connection closes the source. It throws a `ConnectionError`.
 */
export function adopt<Data>(
  source: Adoptable,
  role: Role<Data>,
  data: Data,
  settings: AdoptSettings = {},
): Wsi<Data> {
  checkOptions("adopt", settings, { context: is.object });
  return adoptOnSite(Loop.of(settings.context ?? defaultContext()).clientSite, source, role, data);
}

/** Adopts `source` as one of the connections of `site`. */
export function adoptOnSite<Data>(
  site: LoopSite,
  source: Adoptable,
  role: Role<Data>,
  data: Data,
): Wsi<Data> {
  const wsi = open(site.loop, source, (transport, handle) => {
    return new Connection(site, transport, handle, role, data);
  });
  if (wsi.state === "connecting") wsi.establish();
  return wsi as Connection<Data>;
}

function open({ io }: Loop, source: Adoptable, make: Adopt): Connection {
  if (typeof source === "number" && !is.between(0, 2 ** 31 - 1)(source)) {
    return explain(`adopt descriptor ${source}`, () => capability(io, "descriptors")(source, make));
  }
  if (typeof source === "object" && source !== null) {
    if ("closeWrite" in source) return adoptChannel(connChannel(source), make);
    if ("file" in source) {
      checkOptions("adopt", source, FILE_RULES);
      const path = typeof source.file === "string" ? source.file : fileURLToPath(source.file);
      const serial = pickOptions(source, SERIAL_RULES);
      const { mode = Object.keys(serial).length > 0 ? "read-write" : "read" } = source;
      return explain(`open ${path}`, () => capability(io, "files")(path, mode, serial, make));
    }
    if (source.readable instanceof ReadableStream || source.writable instanceof WritableStream) {
      return adoptChannel(streamChannel(source), make);
    }
  }
  const message = "adopt: expected a descriptor, a Deno.Conn, { readable, writable } or { file }.";
  throw new UsageError("invalid_argument", message);
}

function explain(action: string, attempt: () => Connection): Connection {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof NetroleError) throw error;
    const reason = systemFailure(error);
    const known = FILE_FAILURES[(error as { code?: string }).code ?? ""];
    const [code, message] = known ?? [reason.code, reason.message];
    const failure = `Cannot ${action}. ${message}`;
    throw new ConnectionError({ code, fault: "local", message: failure, cause: error });
  }
}
