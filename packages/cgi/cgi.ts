import { basename, dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { ConnectionError, UsageError } from "@netrole/core";
import { checkOptions, Loop, onAbort, withDeadline } from "@netrole/core/internal";
import type { HandlerInfo } from "@netrole/http";
import { mayHaveContent, parseContentLength } from "@netrole/http/internal";
import { defaultContext } from "@netrole/net";
import { checkEnvironment, guardGroup, startProcess } from "@netrole/net/internal";
import { metaVariables } from "./meta_variables.ts";
import { type CgiInfo, type CgiOptions, RULES } from "./options.ts";
import { Refusal } from "./refusal.ts";
import { inputOf } from "./script_input.ts";
import { ScriptRun } from "./script_run.ts";
import { Spool } from "./spool.ts";

/** Answers a request by running a script. It is a handler for h1, h2 and `Deno.serve` alike. */
export type CgiHandler = (request: Request, info?: CgiInfo | void) => Promise<Response>;

/** The script's `PATH`, as it inherits nothing from this process. */
const PATH = "/usr/local/bin:/usr/bin:/bin";
const MAX_REDIRECTS = 10;
const TIMEOUT = 300_000;

/** How many local redirects each exchange has had. */
const redirects = new WeakMap<CgiInfo, number>();

/** Makes a handler that runs one CGI/1.1 program for each request. */
export function cgi(options: CgiOptions): CgiHandler {
  checkOptions("cgi", { ...options, command: options?.command ?? null }, RULES);
  if (typeof options.env === "object") checkEnvironment("cgi", options.env);
  for (const name of ["maxBufferedBody", "maxSpooledBody", "tempDir"] as const) {
    if (options[name] === undefined || options.unknownLength !== "stream") continue;
    throw new UsageError("invalid_option", `cgi: "${name}" needs unknownLength: "buffer".`);
  }
  const script = new Script(options);
  return async (request, info) => {
    try {
      return await script.answer(request, info ?? {});
    } catch (error) {
      if (error instanceof Refusal) return error.toResponse();
      throw error;
    }
  };
}

class Script {
  readonly #options: CgiOptions;
  readonly #command: string;
  readonly #cwd: string | undefined;
  #running = 0;

  constructor(options: CgiOptions) {
    const given = options.command instanceof URL ? fileURLToPath(options.command) : options.command;
    const isPath = basename(given) !== given;
    this.#options = options;
    this.#command = isPath ? resolve(given) : given;
    // RFC 3875 §7.2.
    this.#cwd = options.cwd ?? (isPath ? dirname(this.#command) : undefined);
  }

  async answer(request: Request, info: CgiInfo): Promise<Response> {
    const { localRedirect, maxProcesses = 256 } = this.#options;
    const variables = metaVariables(request, info, this.#options);
    const context = this.#options.context ?? info.vhost?.context ?? defaultContext();
    const log = (line: string): void => context.log.warn(`cgi ${basename(this.#command)}: ${line}`);
    const refuse = (status: number, message: string): never => {
      log(message);
      throw new Refusal(status, message);
    };
    if (context.signal.aborted) throw new Refusal(503, "The context is closing.");
    if (this.#running >= maxProcesses) {
      refuse(503, `${maxProcesses} are running already. "maxProcesses" sets the limit.`);
    }
    this.#running++;
    const spool = new Spool(this.#options, log);
    const release = (): Promise<void> => {
      this.#running--;
      return spool.close();
    };
    const starting = this.#start(Loop.of(context), request, info, variables, spool, log);
    const run = await starting.catch(async (error) => {
      await release();
      if (error instanceof ConnectionError && !request.signal.aborted) refuse(500, error.message);
      throw error;
    });
    run.finished.then(release);

    const { head, body } = await run.answer;
    if (!localRedirect || !head.localRedirect) return new Response(body, head);
    const count = (redirects.get(info) ?? 0) + 1;
    if (count > MAX_REDIRECTS) refuse(502, `It made more than ${MAX_REDIRECTS} local redirects.`);
    redirects.set(info, count);
    return await localRedirect(redirected(request, head.localRedirect), info as HandlerInfo);
  }

  async #start(
    loop: Loop,
    request: Request,
    info: CgiInfo,
    variables: Record<string, string>,
    spool: Spool,
    log: (line: string) => void,
  ): Promise<ScriptRun> {
    const options = this.#options;
    const extra = typeof options.env === "function"
      ? checkEnvironment("cgi", await options.env(request))
      : options.env;
    let input = inputOf(request, info);
    let length = parseContentLength(request.headers.get("content-length") ?? "");
    if (input && length === undefined && options.unknownLength !== "stream") {
      await this.#gather(loop, input, spool);
      input = spool.read();
      length = spool.length;
    }
    if (length !== undefined && (input || length === 0)) variables.CONTENT_LENGTH = `${length}`;
    const process = await startProcess(loop, {
      command: this.#command,
      args: options.args ?? [],
      cwd: this.#cwd,
      env: { PATH, SCRIPT_FILENAME: this.#command, ...variables, ...extra },
      inheritEnv: false,
    });
    const run = new ScriptRun(process, {
      context: loop,
      input,
      signal: request.signal,
      timeout: options.timeout ?? TIMEOUT,
      maxHeaderSize: options.maxHeaderSize ?? 64 * 1024,
      maxStderr: options.maxStderr ?? 1024 * 1024,
      wantsBody: ({ status, localRedirect }) =>
        mayHaveContent(request.method, status) && status !== 205 &&
        !(localRedirect && options.localRedirect),
      log,
    });
    loop.resources.add(run);
    guardGroup(loop, process.pid, run.finished);
    const running = loop.metrics.counter("cgi_running");
    running.value++;
    loop.metrics.counter("cgi_started_total").value++;
    run.finished.then(() => {
      running.value--;
      loop.resources.delete(run);
    });
    if (loop.signal.aborted) run.stop(new Refusal(503, "The context is closing."));
    return run;
  }

  /** A client that trickles its body holds one of `maxProcesses`, so it too has a deadline. */
  async #gather(loop: Loop, body: ReadableStream<Uint8Array>, spool: Spool): Promise<void> {
    const { timeout = TIMEOUT } = this.#options;
    const expired = (): Error => new Refusal(408, `The body took more than ${timeout} ms.`);
    const closing = new AbortController();
    const forget = onAbort(loop.signal, () => {
      closing.abort(new Refusal(503, "The context is closing."));
    });
    const deadline = { timeout, expired, signal: closing.signal };
    await withDeadline(loop, deadline, (signal) => spool.fill(body, signal)).finally(forget);
  }
}

/** The request that a local redirect stands for: a GET, as the script has had the body. */
function redirected(request: Request, location: string): Request {
  const headers = [...request.headers].filter(([name]) => {
    return !/^(content-|transfer-encoding$|expect$)/.test(name);
  });
  const method = request.method === "HEAD" ? "HEAD" : "GET";
  const url = new URL(request.url).origin + location;
  return new Request(url, { method, headers, signal: request.signal });
}
