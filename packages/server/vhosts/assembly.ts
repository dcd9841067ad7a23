import type { Context } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";
import type { FetchHandler } from "@netrole/http";
import type { TlsClientOptions, TlsServerOptions } from "@netrole/net";
import { ConfigError, type ConfigWarning, warningAt } from "../config/problems.ts";
import type { LoadedConfig } from "../config/read_config.ts";
import type { ServerConfig, VhostConfig } from "../config/types.ts";

type Part = Parameters<LoadedConfig["placeOf"]>[0];

/** What a worker has from the main thread, which alone reads keys and renews certificates. */
export interface MainThread {
  readonly tls: ReadonlyMap<VhostConfig, TlsServerOptions | undefined>;
  readonly clientTls: ReadonlyMap<VhostConfig, TlsClientOptions>;
  /** Has the main thread answer an authority's challenges. */
  wrap(fetch: FetchHandler): FetchHandler;
  /** What writes to an access log through the main thread, if that holds it open. */
  logWriter(path: string): ((line: string) => void) | undefined;
}

/** A server that is being put together: what went amiss, and what must be released in the end. */
export class Assembly {
  readonly loaded: LoadedConfig;
  readonly config: ServerConfig;
  readonly context: Context;
  /** Whether it is only being checked, so that no file may be made. */
  readonly dry: boolean;
  /** It is set in a worker. */
  readonly main: MainThread | undefined;
  readonly warnings: ConfigWarning[] = [];
  readonly #releases: (() => unknown)[] = [];

  constructor(loaded: LoadedConfig, context: Context, dry: boolean, main?: MainThread) {
    this.main = main;
    this.loaded = loaded;
    this.config = loaded.config;
    this.context = context;
    this.dry = dry;
  }

  warn(part: Part, text: string): void {
    const warning = warningAt(this.loaded.placeOf(part), text);
    if (!this.warnings.some((it) => it.message === warning.message)) this.warnings.push(warning);
  }

  fail(part: Part, text: string): never {
    throw new ConfigError(this.loaded.placeOf(part), text);
  }

  /** Puts the place of `part` before the message of an error. */
  blame(part: Part, cause: unknown): never {
    if (cause instanceof ConfigError) throw cause;
    throw new ConfigError(this.loaded.placeOf(part), messageOf(cause), { cause });
  }

  /** Runs `step`, and blames `part` if it throws. */
  at<Result>(part: Part, step: () => Result): Result {
    try {
      return step();
    } catch (cause) {
      this.blame(part, cause);
    }
  }

  defer(release: () => unknown): void {
    this.#releases.push(release);
  }

  async release(): Promise<void> {
    for (let release; (release = this.#releases.pop());) await release();
  }
}
