import type { Context } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import type { FetchHandler, HandlerInfo } from "@netrole/http";

/** Variables for a script, by name. */
export type CgiEnvironment = Readonly<Record<string, string>>;

/** What a script's handler uses of a server's `info`. That of `Deno.serve` will do. */
export interface CgiInfo extends Partial<Pick<HandlerInfo, "version" | "vhost" | "read">> {
  /** The client's address. */
  readonly remoteAddr?: {
    readonly transport: string;
    readonly hostname?: string;
    readonly port?: number;
  };
}

/** Options for {@linkcode cgi}. */
export interface CgiOptions {
  /** The program: a path, or a name to look for on the script's `PATH`. No shell is involved. */
  command: string | URL;
  /** Its arguments. Nothing from a request is ever added to them. @default none */
  args?: readonly string[];
  /** Its working folder. @default the folder of `command`, if that is a path */
  cwd?: string;
  /** More variables, or a function that gives them for a request. They override all others. */
  env?: CgiEnvironment | ((request: Request) => CgiEnvironment | Promise<CgiEnvironment>);
  /** The URL path of the script. The rest of a request's path is `PATH_INFO`. @default "" */
  scriptName?: string;
  /** The folder that `PATH_TRANSLATED` is in. @default none, and that variable is not set */
  documentRoot?: string;
  /** Give the script the `Authorization` header, and so its users' passwords. @default false */
  passAuthorization?: boolean;
  /**
   * What to do with a body of unknown length: `buffer` it to give the script `CONTENT_LENGTH`, as
   * RFC 3875 §4.2 asks, or `stream` it to a script that reads to the end. @default "buffer"
   */
  unknownLength?: "stream" | "buffer";
  /** The most bytes of one body that `buffer` holds in memory. @default 4 MiB */
  maxBufferedBody?: number;
  /** The largest body that `buffer` takes by putting the rest in a file. More gets 413. @default 1 GiB */
  maxSpooledBody?: number;
  /** The folder for that file. @default the system's, or `/tmp` without --allow-env */
  tempDir?: string;
  /** Answers a script's `Location: /path`. @default the client is sent there with a 302 */
  localRedirect?: FetchHandler;
  /** Milliseconds for a whole run, after which its process group is ended. @default 300000 */
  timeout?: number;
  /** The most scripts that run at once. More requests get 503. @default 256 */
  maxProcesses?: number;
  /** The most bytes in a script's header. More gets 502. @default 64 KiB */
  maxHeaderSize?: number;
  /** The most bytes of one run's standard error that are logged. @default 1 MiB */
  maxStderr?: number;
  /** The context that runs the scripts and logs. @default the server's, or the thread's own */
  context?: Context;
}

/** Rules for {@linkcode CgiOptions}. */
export const RULES: Rules<CgiOptions> = {
  command: (value) => value instanceof URL || (value && !is.string(value)) ? undefined : "a path",
  args: is.listOf(is.string),
  cwd: is.string,
  env: is.either(is.object, is.function),
  scriptName: (value) =>
    is.string(value) ??
      (/^(\/|$)/.test(value as string) ? undefined : 'a path that starts with "/"'),
  documentRoot: is.string,
  passAuthorization: is.boolean,
  unknownLength: is.oneOf("stream", "buffer"),
  maxBufferedBody: is.count,
  maxSpooledBody: is.count,
  tempDir: is.string,
  localRedirect: is.function,
  timeout: is.duration,
  maxProcesses: is.count,
  maxHeaderSize: is.count,
  maxStderr: is.count,
  context: is.object,
};
