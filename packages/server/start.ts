import type { Context, DrainOptions } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import type { ConfigWarning } from "./config/problems.ts";
import type { LoadedConfig } from "./config/read_config.ts";
import type { RunningServer } from "./running_server.ts";
import { checkLogins, giveUpPrivileges, loadLazyCode, Serving } from "./serving.ts";
import { threadCount } from "./threads/thread_count.ts";
import { Assembly } from "./vhosts/assembly.ts";
import { startRenewal, stopRenewals } from "./vhosts/certificates.ts";

/** Options for {@linkcode startServer}. */
export interface StartServerOptions {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /**
   * Sockets that already listen, by each `key` that `planServer` gives. Any other is bound, except
   * that of an `interface` given by name, which is left to the next plan. @default each is bound
   */
  descriptors?: ReadonlyMap<string, number>;
}

const RULES: Rules<StartServerOptions> = { context: is.object, descriptors: is.object };

/**
 * Finds what `readConfig` cannot: a missing user or interface, a bad key, a plugin that fails. It
 * runs the plugins' `init`, but binds no socket and makes no file. It rejects with a `ConfigError`,
 * or gives the warnings that {@linkcode startServer} would log.
 */
export async function checkServer(
  loaded: LoadedConfig,
  options: Pick<StartServerOptions, "context"> = {},
): Promise<ConfigWarning[]> {
  checkOptions("checkServer", options, { context: is.object });
  const assembly = new Assembly(loaded, options.context ?? defaultContext(), true);
  threadCount(assembly);
  await new Serving(assembly).prepare().finally(() => assembly.release());
  return assembly.warnings;
}

/**
 * Serves a configuration. It reads the keys, opens the logs and listens, and then makes the whole
 * process the configured user before it serves anyone. Its own warnings go to the context's log.
 */
export async function startServer(
  loaded: LoadedConfig,
  options: StartServerOptions = {},
): Promise<RunningServer> {
  checkOptions("startServer", options, RULES);
  const { context = defaultContext(), descriptors } = options;
  const assembly = new Assembly(loaded, context, false);
  const threads = threadCount(assembly);
  if (threads > 1) {
    const { startThreads } = await import("./threads/start_threads.ts");
    return await startThreads(assembly, threads, descriptors);
  }
  const serving = new Serving(assembly);
  const { listeners } = serving;
  const close = async (drain?: DrainOptions): Promise<void> => {
    await Promise.all(listeners.map((listener) => listener.close(drain)));
    await assembly.release();
  };
  try {
    await serving.prepare();
    await loadLazyCode(loaded.config);
    await serving.listen(descriptors);
    giveUpPrivileges(assembly);
    checkLogins(assembly);
    serving.entrance.open();
    for (const renewal of serving.renewals) {
      startRenewal(assembly, renewal, (vhost, pair) => {
        serving.replaceTls(vhost, { ...serving.vhosts.get(vhost)!.tls, ...pair });
      });
    }
    for (const { message } of assembly.warnings) context.log.warn(message);
    return {
      listeners,
      urls: serving.urls,
      close,
      stopAccepting(): Promise<void> {
        for (const listener of listeners) listener.retire();
        return stopRenewals(serving.renewals);
      },
      ref: () => listeners.forEach((it) => it.ref()),
      unref: () => listeners.forEach((it) => it.unref()),
      [Symbol.asyncDispose]: () => close(),
    };
  } catch (error) {
    await close({ timeout: 0 });
    throw error;
  }
}
