import { fileURLToPath } from "node:url";
import { until } from "./drivers.ts";
import { which } from "./needs.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A child process whose output is collected. Disposing it ends it. */
export class Child {
  stdout = "";
  stderr = "";
  #process;
  #writer;

  constructor(program, args, options = {}) {
    const piped = { stdin: "piped", stdout: "piped", stderr: "piped" };
    const env = { NO_COLOR: "1", ...options.env };
    const command = new Deno.Command(which(program) ?? program, {
      args,
      ...piped,
      ...options,
      env,
    });
    this.#process = command.spawn();
    this.#writer = this.#process.stdin.getWriter();
    this.pid = this.#process.pid;
    const collect = async (name) => {
      const lines = this.#process[name].pipeThrough(new TextDecoderStream());
      for await (const text of lines) this[name] += text;
    };
    /** Resolves with `{ code, stdout, stderr }` once it has exited. */
    this.exited = Promise.all([this.#process.status, collect("stdout"), collect("stderr")])
      .then(([{ code }]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
  }

  write(input) {
    return this.#writer.write(typeof input === "string" ? new TextEncoder().encode(input) : input);
  }

  async endInput() {
    await this.#writer.close().catch(() => {});
  }

  /** Waits for `pattern` in either output, and returns the match. */
  async waitFor(pattern) {
    try {
      return await until(() => (this.stdout + this.stderr).match(pattern));
    } catch {
      throw new Error(`${pattern} never came. The output was:\n${this.stdout}${this.stderr}`);
    }
  }

  kill(signal = "SIGKILL") {
    try {
      this.#process.kill(signal);
    } catch {
      // It has already exited.
    }
  }

  async [Symbol.asyncDispose]() {
    this.kill();
    await this.endInput();
    await this.exited;
  }
}

/** Runs a program to its end, with `input` on its standard input. */
export async function run(program, args, { input, ...options } = {}) {
  await using child = new Child(program, args, options);
  if (input !== undefined) await child.write(input);
  await child.endInput();
  return await child.exited;
}

/** The arguments that make Deno run one of the apps. */
export function appArgs(name, args, permissions = ["-A"]) {
  return ["run", "--quiet", ...permissions, `${ROOT}apps/${name}/main.ts`, ...args];
}

/** Starts Deno on `source`, which may import the packages. */
export function script(source, permissions = ["-A"]) {
  const url = `data:application/typescript,${encodeURIComponent(source)}`;
  const args = ["run", "--quiet", "--no-prompt", "--config", `${ROOT}deno.json`];
  return new Child(Deno.execPath(), [...args, ...permissions, url]);
}

/**
 * A port that was free a moment ago, for a peer that cannot pick its own. It lies below those that
 * the system hands out, so no other test's connection takes it while the peer is down.
 */
export function freePort() {
  for (let tries = 1;; tries++) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (tries === 100) throw error;
    }
  }
}

/** Waits until something listens on a loopback port. */
export function listening(port) {
  const probe = () => Deno.connect({ hostname: "127.0.0.1", port });
  return until(() => probe().then((connection) => (connection.close(), true), () => false));
}

/** A temporary folder that disposing removes. */
export function scratch() {
  const path = Deno.makeTempDirSync({ prefix: "netrole-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
