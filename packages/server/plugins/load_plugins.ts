import { readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "@netrole/core/internal";
import { ConfigError, type ConfigWarning, warningAt } from "../config/problems.ts";
import type { VhostConfig } from "../config/types.ts";
import { testPage } from "../pages/test_page.ts";
import { dumbIncrement } from "./dumb_increment.ts";
import { lwsStatus } from "./lws_status.ts";
import { mirror } from "./mirror.ts";
import type { Plugin } from "./plugin.ts";
import { postDemo } from "./post_demo.ts";
import { prometheus } from "./prometheus.ts";
import { rawProxyPlugin } from "./raw_proxy.ts";
import { serverStatus } from "./server_status.ts";

/** What {@linkcode loadPlugins} found. */
export interface LoadedPlugins {
  /** The plugins, by name. */
  readonly plugins: ReadonlyMap<string, Plugin>;
  /** The folders and files that could not be used. */
  readonly warnings: readonly ConfigWarning[];
}

const BUILT_IN: readonly Plugin[] = [
  dumbIncrement,
  mirror,
  lwsStatus,
  postDemo,
  serverStatus,
  rawProxyPlugin,
  prometheus,
  { name: "test-page", optIn: true, fetch: (request) => testPage(request) },
];
/** Built-in plugins whose libraries are loaded only for a configuration that names them. */
const ON_DEMAND: Readonly<Record<string, () => Promise<Plugin>>> = {
  "lws-ssh-base": async () => (await import("./ssh.ts")).sshPlugin,
  "lws-test-fts": async () => (await import("./search.ts")).searchPlugin,
};
const MODULE = /\.m?[jt]s$/;
const NOT_A_PLUGIN = /^[._]|(?:[._]test|\.d)\.m?[jt]s$/;

/**
 * The built-in plugins, and those that the modules in `directories` export by default, alone or in
 * a list. One of those may replace a built-in one. Importing a module runs it. `vhosts` says
 * which of the heavier built-in ones are wanted.
 */
export async function loadPlugins(
  directories: readonly string[] = [],
  vhosts: readonly VhostConfig[] = [],
): Promise<LoadedPlugins> {
  const plugins = new Map(BUILT_IN.map((plugin) => [plugin.name, plugin]));
  const named = vhosts.flatMap(({ protocols, mounts, raw }) => [
    raw?.protocol,
    ...protocols.map(({ name }) => name),
    ...mounts.map(({ origin }) => origin.kind === "callback" && origin.protocol),
  ]);
  for (const [name, load] of Object.entries(ON_DEMAND)) {
    if (named.includes(name)) plugins.set(name, await load());
  }
  const files = new Map<string, string>();
  const warnings: ConfigWarning[] = [];
  for (const file of directories.flatMap((directory) => listModules(directory, warnings))) {
    for (const plugin of await importPlugins(file)) {
      const other = files.get(plugin.name);
      if (other) {
        throw new ConfigError(
          { file },
          `"${plugin.name}" is also in ${other}. Rename or remove one.`,
        );
      }
      files.set(plugin.name, file);
      plugins.set(plugin.name, plugin);
    }
  }
  return { plugins, warnings };
}

function listModules(directory: string, warnings: ConfigWarning[]): string[] {
  let names: string[] = [];
  try {
    names = readdirSync(directory).sort();
  } catch (error) {
    warnings.push(
      warningAt({ file: directory }, `This "plugin-dir" cannot be listed: ${messageOf(error)}`),
    );
  }
  for (const name of names.filter((name) => /\.(so|dylib|dll)$/.test(name))) {
    warnings.push(
      warningAt({ file: join(directory, name) }, "It is skipped: plugins are TypeScript modules."),
    );
  }
  return names.filter((name) => MODULE.test(name) && !NOT_A_PLUGIN.test(name)).map((name) =>
    join(directory, name)
  );
}

async function importPlugins(file: string): Promise<Plugin[]> {
  const module = await import(pathToFileURL(file).href).catch((cause) => {
    throw new ConfigError({ file }, `It cannot be loaded: ${messageOf(cause)}`, { cause });
  });
  const exported: Plugin[] = [module.default].flat();
  if (
    exported.every((it) => it?.constructor === Object && typeof it.name === "string" && it.name)
  ) return exported;
  throw new ConfigError(
    { file },
    'Its default export must be a plain object with a "name", or a list of them. If it is not a plugin, start its file name with "_".',
  );
}
