import {
  type Context,
  type DrainOptions,
  Retry,
  type RetryPolicy,
  Sul,
  UsageError,
} from "@netrole/core";
import {
  checkOptions,
  DRAIN_RULES,
  is,
  Loop,
  messageOf,
  onAbort,
  type Rules,
} from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { isGranted } from "@netrole/net/internal";
import { commandLine, ffiObstacle } from "@netrole/sys/internal";
import { type HeldEndpoint, HeldSockets } from "./held_sockets.ts";
import { ServingProcess } from "./serving_process.ts";

/** What the next serving process is to serve. */
export interface ServingPlan {
  /** The sockets to bind for it. */
  readonly endpoints: readonly HeldEndpoint[];
  /** Anything that `structuredClone` can copy, up to 8 MiB, such as its configuration. */
  readonly data?: unknown;
  /** Asked every second while this plan is served. One that it gives is served as in a reload. */
  successor?(): ServingPlan | undefined;
}

/** Options for {@linkcode supervise}. */
export interface SuperviseOptions {
  /** Called at the start and for each reload. A restart uses the last plan that worked. */
  plan(): ServingPlan | Promise<ServingPlan>;
  /** A program that calls `serveSupervised`, and its arguments. @default this one's own */
  command?: readonly string[];
  /** The context to run on, and to log to. @default the thread's own */
  context?: Context;
  /** Closes the supervisor when it aborts, even while it starts. */
  signal?: AbortSignal;
  /** Milliseconds for a new process to be ready, after which it is killed. @default 60000 */
  startTimeout?: number;
  /** Milliseconds before each restart in a row. @default [100, 500, 1000, 2000, 5000, 10000] */
  backoff?: RetryPolicy["backoff"];
  /** Past this many old processes, the oldest is drained. Each costs a process's memory. @default 32 */
  maxRetired?: number;
}

/** Keeps listening sockets, and a process that serves them. Disposing it closes it. */
export interface Supervisor extends AsyncDisposable {
  /** The id of the process that takes new connections, if one is running. */
  readonly pid: number | undefined;
  /**
   * Starts a process on a fresh plan, and retires the old one once the new one is ready. If this
   * rejects, the old one serves on. Calls that come while a reload is under way share one more.
   */
  reload(): Promise<void>;
  /** Releases the sockets and drains every process. An aborted `signal` kills them. */
  close(options?: DrainOptions): Promise<void>;
}

const RULES: Rules<SuperviseOptions> = {
  plan: is.function,
  command: is.listOf(is.string),
  context: is.object,
  signal: is.object,
  startTimeout: is.duration,
  backoff: is.listOf(is.duration),
  maxRetired: is.count,
};

const BACKOFF = [100, 500, 1000, 2000, 5000, 10_000];
/** Milliseconds of serving after which a death starts the backoff afresh. */
const STABLE = 10_000;
const DRAIN_TIMEOUT = 10_000;
/** Milliseconds between calls of a plan's `successor`, and after one that could not be served. */
const ASK_INTERVAL = 1000, ASK_AGAIN = 10_000;

/** Why {@linkcode supervise} cannot work here, or nothing if it can. It never prompts. */
export function supervisorObstacle(): string | undefined {
  const lacking = (["run", "env", "read", "write", "net"] as const)
    .filter((name) => !isGranted({ name })).map((name) => `--allow-${name}`);
  return ffiObstacle() ?? (lacking.length > 0 ? `it needs ${lacking.join(" ")}` : undefined);
}

/** Binds the sockets of a plan, and resolves once a process that it started serves them. */
export async function supervise(options: SuperviseOptions): Promise<Supervisor> {
  checkOptions("supervise", { ...options, plan: options.plan ?? null }, RULES);
  const obstacle = supervisorObstacle();
  if (obstacle) throw new UsageError("unsupported", `A supervisor cannot run here: ${obstacle}.`);
  options.signal?.throwIfAborted();
  const supervisor = new ProcessSupervisor(options);
  try {
    await supervisor.reload();
    options.signal?.throwIfAborted();
    return supervisor;
  } catch (error) {
    await supervisor.close();
    options.signal?.throwIfAborted();
    throw error;
  }
}

class ProcessSupervisor implements Supervisor {
  readonly #options: SuperviseOptions;
  readonly #loop: Loop;
  readonly #command: readonly string[];
  readonly #sockets: HeldSockets;
  readonly #retry: Retry;
  readonly #restart: Sul;
  readonly #ask: Sul;
  readonly #forgetSignal: () => void;
  /** Every child that has not exited. */
  readonly #children = new Set<ServingProcess>();
  /** Those that were replaced and still hold connections, oldest first. */
  readonly #retired = new Set<ServingProcess>();
  #current: ServingProcess | undefined;
  #plan: ServingPlan = { endpoints: [] };
  /** Reloads and restarts take turns. */
  #turns: Promise<unknown> = Promise.resolve();
  #nextReload: Promise<void> | undefined;
  #closed = false;

  constructor(options: SuperviseOptions) {
    this.#options = options;
    this.#loop = Loop.of(options.context ?? defaultContext());
    this.#command = options.command ?? [Deno.execPath(), ...commandLine()];
    this.#retry = new Retry({ backoff: options.backoff ?? BACKOFF, jitter: 0 });
    this.#sockets = new HeldSockets(this.#loop);
    this.#restart = new Sul(this.#loop.scheduler, () => this.#inTurn(() => this.#revive()));
    this.#ask = new Sul(this.#loop.scheduler, () => this.#inTurn(() => this.#succeed()));
    this.#forgetSignal = onAbort(options.signal, () => this.close());
    this.#loop.resources.add(this);
  }

  get pid(): number | undefined {
    return this.#current?.pid;
  }

  reload(): Promise<void> {
    return this.#nextReload ??= this.#inTurn(async () => {
      this.#nextReload = undefined;
      await this.#replace(await this.#options.plan());
    });
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    this.#closed = true;
    this.#restart.cancel();
    this.#ask.cancel();
    this.#forgetSignal();
    this.#sockets.keepOnly([]);
    const children = [...this.#children];
    for (const child of children) child.drain(options.timeout ?? DRAIN_TIMEOUT);
    const forget = onAbort(options.signal, () => children.forEach((child) => child.kill()));
    await Promise.all([this.#turns, ...children.map((child) => child.exited)]);
    forget();
    this.#loop.resources.delete(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.#turns.then(task);
    this.#turns = done.catch(() => {});
    return done;
  }

  async #replace(plan: ServingPlan): Promise<void> {
    try {
      const child = await this.#start(plan);
      const old = this.#current;
      [this.#current, this.#plan] = [child, plan];
      this.#restart.cancel();
      this.#askIn(ASK_INTERVAL);
      this.#watch(child);
      if (old) await this.#retire(old);
    } finally {
      this.#sockets.keepOnly(this.#closed ? [] : this.#plan.endpoints);
    }
  }

  async #start({ endpoints, data }: ServingPlan): Promise<ServingProcess> {
    const descriptors = this.#closed ? undefined : await this.#sockets.acquire(endpoints);
    if (!descriptors || this.#closed) {
      throw new UsageError("invalid_state", "The supervisor is closed.");
    }
    const { startTimeout = 60_000 } = this.#options;
    const child = new ServingProcess(this.#loop, {
      command: this.#command,
      descriptors,
      data,
      startTimeout,
    });
    this.#children.add(child);
    child.exited.then(() => {
      this.#children.delete(child);
      this.#retired.delete(child);
    });
    await child.ready;
    return child;
  }

  async #retire(old: ServingProcess): Promise<void> {
    const { maxRetired = 32 } = this.#options;
    this.#retired.add(old);
    await old.retire();
    if (this.#retired.size <= maxRetired) return;
    const [oldest] = this.#retired;
    this.#retired.delete(oldest);
    this.#loop.log.warn(
      `Draining process ${oldest.pid}, as more than "maxRetired" (${maxRetired}) are retired.`,
    );
    oldest.drain(DRAIN_TIMEOUT);
  }

  async #watch(child: ServingProcess): Promise<void> {
    const since = this.#loop.now();
    child.weakened.then(() => this.#inTurn(() => this.#relieve(child)));
    const ending = await child.exited;
    if (child !== this.#current) return;
    this.#current = undefined;
    if (this.#loop.now() - since >= STABLE) this.#retry.reset();
    this.#restartLater(`The serving process (${child.pid}) ${ending}.`);
  }

  async #relieve(child: ServingProcess): Promise<void> {
    if (child !== this.#current || this.#closed) return;
    const { log } = this.#loop;
    log.warn(`The serving process (${child.pid}) is weakened. Starting another.`);
    await this.#replace(this.#plan).catch((it) => log.error(`None started: ${messageOf(it)}`));
  }

  #askIn(delay: number): void {
    if (this.#plan.successor && !this.#closed) this.#ask.schedule(delay * 1000);
  }

  async #succeed(): Promise<void> {
    try {
      const next = this.#closed ? undefined : this.#plan.successor?.();
      if (next) await this.#replace(next);
      else this.#askIn(ASK_INTERVAL);
    } catch (error) {
      if (!this.#closed) this.#loop.log.error(`The next plan is not served: ${messageOf(error)}`);
      this.#askIn(ASK_AGAIN);
    }
  }

  #restartLater(why: string): void {
    if (this.#closed) return;
    const delay = this.#retry.next()!;
    this.#loop.log.warn(`${why} Starting another in ${delay} ms.`);
    this.#restart.schedule(delay * 1000);
  }

  async #revive(): Promise<void> {
    if (this.#current) return;
    await this.#replace(this.#plan).catch((error) => this.#restartLater(messageOf(error)));
  }
}
