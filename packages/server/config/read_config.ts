import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { checkOptions, is, messageOf } from "@netrole/core/internal";
import { JsonSyntaxError, parseLenientJson } from "@netrole/core/internal/json";
import { readGlobal } from "./global.ts";
import { ConfigError, type ConfigPlace, type ConfigWarning, warningAt } from "./problems.ts";
import { type Entry, type Reading, Section } from "./section.ts";
import { readAlpn } from "./tls.ts";
import type { MountConfig, ProtocolConfig, ServerConfig, VhostConfig } from "./types.ts";
import { readVhost } from "./vhost.ts";

/** Options for {@linkcode readConfig}. */
export interface ReadConfigOptions {
  /** What `_lws_ddir_` stands for. @default "/usr/share" */
  dataDirectory?: string;
}

/** What {@linkcode readConfig} found. */
export interface LoadedConfig {
  /** The effective configuration. */
  readonly config: ServerConfig;
  /** What has no effect, by file and line. */
  readonly warnings: readonly ConfigWarning[];
  /** Where a part of `config` was written, for a fault that shows only when it is put to use. */
  placeOf(part: ServerConfig | VhostConfig | MountConfig | ProtocolConfig): ConfigPlace;
}

const MAX_FILE_SIZE = 16 * 1024 * 1024;
/** What editors and package managers leave beside a file. */
const LEFTOVER = /^[.#]|~$|\.(bak|orig|swp|rpm(new|save|orig)|(dpkg|ucf)-\w+)$/;

/**
 * Reads an lwsws configuration: `conf` in `directory`, and then each file of `conf.d` by name. It
 * throws a {@linkcode ConfigError} at the first thing that cannot be served.
 */
export function readConfig(directory: string, options: ReadConfigOptions = {}): LoadedConfig {
  checkOptions("readConfig", options, { dataDirectory: is.string });
  const reading: Reading = {
    directory: resolve(directory),
    dataDirectory: resolve(options.dataDirectory ?? "/usr/share"),
    warnings: [],
    places: new WeakMap(),
  };
  const whole = { file: "conf" };
  const files = ["conf", ...listFragments(reading)];
  const root = new Section(reading, whole, files.flatMap((file) => readDocument(reading, file)));
  const global = root.merged("global");
  const alpn = readAlpn(global, "default-alpn") ?? ["h2", "http/1.1"];
  const config = {
    ...readGlobal(global),
    vhosts: root.each("vhosts").map((it) => readVhost(it, alpn)),
  };
  // All of the user's settings would go with a misspelt "global".
  if (!root.last("global") && root.entries.some(({ key }) => /^glo/i.test(key))) {
    root.required("global", "its settings would be lost");
  }
  if (config.vhosts.length === 0) {
    root.required("vhosts", "conf or a file in conf.d must have a vhost");
    root.fail("vhosts", "is empty. Give at least one vhost.");
  }
  root.finish("at the top of a file", config);
  const placeOf = (part: object): ConfigPlace => reading.places.get(part) ?? whole;
  checkSharing(config.vhosts, placeOf, reading.warnings);
  const warnings = reading.warnings.sort((a, b) =>
    a.file === b.file ? (a.line ?? 0) - (b.line ?? 0) : a.file < b.file ? -1 : 1
  );
  return { config, warnings, placeOf };
}

function listFragments({ directory, warnings }: Reading): string[] {
  let entries;
  try {
    entries = readdirSync(join(directory, "conf.d"), { withFileTypes: true });
  } catch (cause) {
    if ((cause as { code?: string }).code === "ENOENT") return [];
    if (statSync(directory, { throwIfNoEntry: false })?.isFile()) {
      throw new ConfigError(
        { file: directory },
        "It is a file. Give the folder of conf and conf.d.",
      );
    }
    throw new ConfigError({ file: "conf.d" }, `It cannot be listed: ${messageOf(cause)}`, {
      cause,
    });
  }
  return entries.filter((entry) => !entry.isDirectory()).flatMap(({ name }) => {
    const file = `conf.d/${name}`;
    if (!LEFTOVER.test(name)) return [file];
    warnings.push(warningAt({ file }, "It is skipped, as a hidden file or a backup."));
    return [];
  }).sort();
}

function readDocument({ directory }: Reading, file: string): Entry[] {
  const path = join(directory, file);
  let value;
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_FILE_SIZE) {
      throw new Error(`${path} is not a file of up to 16 MiB.`);
    }
    value = parseLenientJson(readFileSync(path));
  } catch (cause) {
    if (cause instanceof JsonSyntaxError) {
      throw new ConfigError({ file, line: cause.line }, cause.message, { cause });
    }
    throw new ConfigError({ file }, `It cannot be read: ${messageOf(cause)}`, { cause });
  }
  if (!value) return [];
  if (value.type === "object") return [{ file, line: value.line, key: file, value }];
  throw new ConfigError(
    { file, line: value.line },
    'Expected an object with "global" or "vhosts".',
  );
}

/** Vhosts on one socket must agree on TLS, and differ in name. */
function checkSharing(
  vhosts: readonly VhostConfig[],
  placeOf: (part: object) => ConfigPlace,
  warnings: ConfigWarning[],
): void {
  const sockets = Map.groupBy(vhosts, ({ listen }) => {
    if (listen.kind === "unix") return listen.path;
    return listen.kind === "tcp" && listen.port > 0
      ? `${listen.interface} ${listen.port} ${listen.family}`
      : Symbol();
  });
  for (const sharing of sockets.values()) {
    const names = new Set<string>();
    for (const vhost of sharing) {
      if (!vhost.tls !== !sharing[0].tls) {
        const { file, line } = placeOf(sharing[0]);
        throw new ConfigError(
          placeOf(vhost),
          `The vhost "${vhost.name}" shares a socket with "${
            sharing[0].name
          }" (${file}:${line}), but only one has "host-ssl-cert". Give it to both, or to neither.`,
        );
      }
      const name = vhost.name.toLowerCase();
      if (names.has(name)) {
        warnings.push(
          warningAt(
            placeOf(vhost),
            `The vhost "${vhost.name}" is never reached: an earlier one has its name and socket.`,
          ),
        );
      }
      names.add(name);
    }
  }
}
