import { type Context, type ContextOptions, UsageError } from "@netrole/core";
import { checkOptions, CONTEXT_RULES, is, Loop, type Rules } from "@netrole/core/internal";
import { ffiObstacle } from "@netrole/sys/internal";
import { LinuxDriver } from "./linux/driver.ts";
import { PortableDriver } from "./portable/driver.ts";
import { threadHooks } from "./thread_hooks.ts";

/** Which driver a context runs on. */
export type DriverName = "auto" | "linux" | "portable";

/** Options for {@linkcode createContext}. */
export interface CreateContextOptions extends ContextOptions {
  /**
   * `auto` takes the Linux driver where FFI permission is already granted, and never prompts.
   * @default "auto"
   */
  driver?: DriverName;
  /**
   * Whether the Linux driver may batch its reads and writes with io_uring. Where the system refuses
   * that, it does without. Turn it off where a seccomp filter would kill the process instead.
   * @default true
   */
  ioUring?: boolean;
}

const RULES: Rules<CreateContextOptions> = {
  ...CONTEXT_RULES,
  driver: is.oneOf("auto", "linux", "portable"),
  ioUring: is.boolean,
};

/** Makes a context of your own, to pick the driver or to hear of errors, logs and latency. */
export function createContext(options: CreateContextOptions = {}): Context {
  checkOptions("createContext", options, RULES);
  if (typeof Deno !== "undefined") checkDenoVersion(Deno.version.deno);
  const { driver = "auto", ioUring = true } = options;
  const obstacle = driver === "portable" ? undefined : ffiObstacle();
  if (driver === "linux" && obstacle) {
    const message = `The Linux driver is not available: ${obstacle}. The portable driver is.`;
    throw new UsageError("unsupported", message);
  }
  const portable = driver === "portable" || obstacle;
  return new Loop(portable ? new PortableDriver() : new LinuxDriver(ioUring), options);
}

let shared: Context | undefined;

/** The context of whatever is not given one. Each thread has one, made on first use. */
export function defaultContext(): Context {
  if (threadHooks.context) return threadHooks.context;
  if (!shared || shared.signal.aborted) shared = createContext();
  return shared;
}

/** Refuses a Deno whose `node:tls` would take a client with no certificate for an authorized one. */
export function checkDenoVersion(version: string): void {
  const [major, minor] = version.split(".").map(Number);
  if (major > 2 || (major === 2 && minor >= 8)) return;
  const message = `Netrole needs Deno 2.8 or later, and this is ${version}. Run "deno upgrade".`;
  throw new UsageError("unsupported", message);
}
