/** Finds, installs and builds what contenders are made of. All of it goes in `.cache/bench`. */

import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { VERSION } from "@netrole/core";
import type { Contender, Program } from "./suite.ts";

/** The full path of a file in this folder. */
export function benchFile(path: string): string {
  return fileURLToPath(new URL(path, import.meta.url));
}

const CACHE = benchFile("../../.cache/bench");
const ARM = Deno.build.arch === "aarch64";

/** Runs a program to its end and returns what it printed. It throws if that fails. */
export function output(program: string, ...args: string[]): string {
  const { error, status, stdout, stderr } = spawnSync(program, args, { encoding: "utf8" });
  if (error) throw new Error(`${program} is not installed.`);
  if (status !== 0) throw new Error(`${program} failed: ${stderr.trim().split("\n")[0]}`);
  return stdout.trim();
}

/** Installs npm packages once, and returns their `node_modules`. No install script is run. */
export function npmInstall(...packages: string[]): string {
  const prefix = join(CACHE, packages.join("+").replace(/[^\w+.-]/g, "_"));
  const stamp = join(prefix, "installed");
  if (!existsSync(stamp)) {
    console.error(`Installing ${packages.join(", ")}`);
    mkdirSync(prefix, { recursive: true });
    output("npm", "install", "--prefix", prefix, "--ignore-scripts", "--no-audit", ...packages);
    writeFileSync(stamp, "");
  }
  return join(prefix, "node_modules");
}

/** The command that runs a file of this folder on the Deno that runs the benchmark. */
export function denoCommand(file: string, ...args: string[]): string[] {
  const config = benchFile("../../deno.json");
  return [Deno.execPath(), "run", "--quiet", "-A", "--config", config, benchFile(file), ...args];
}

/** A file of this folder on Deno. */
export function onDeno(file: string, ...args: string[]): Program {
  return { command: denoCommand(file, ...args), version: `Deno ${Deno.version.deno}` };
}

/** Netrole on one driver, whose name is the contender's id and the file's first argument. */
export function netrole(driver: "linux" | "portable", file: string): Contender {
  const version = `Netrole ${VERSION}, Deno ${Deno.version.deno}`;
  const prepare = (): Program => ({ command: denoCommand(file, driver), version });
  return { id: driver, title: `Netrole ${driver}`, prepare };
}

/** A file of this folder on Bun. */
export function onBun(file: string): Program {
  const name = `@oven/bun-linux-${ARM ? "aarch64" : "x64"}`;
  const bun = join(npmInstall(name), name, "bin/bun");
  return { command: [bun, benchFile(file)], version: `Bun ${output(bun, "--version")}` };
}

/** A file of this folder on Node 22. It can `require` the npm `packages`, through `NODE_PATH`. */
export function onNode(file: string, ...packages: string[]): Program {
  const name = `node-linux-${ARM ? "arm64" : "x64"}`;
  const node = join(npmInstall(`${name}@22`), name, "bin/node");
  const modules = packages.length > 0 ? npmInstall(...packages) : "";
  const versions = packages.map((wanted) => {
    const manifest = join(modules, wanted.replace(/(?<=.)@.*/, ""), "package.json");
    const { name, version } = JSON.parse(readFileSync(manifest, "utf8"));
    return `${name} ${version}`;
  });
  return {
    command: ["env", `NODE_PATH=${modules}`, node, "--no-warnings", benchFile(file)],
    version: [`Node ${output(node, "--version").slice(1)}`, ...versions].join(", "),
  };
}

/** Compiles a C file of this folder, and returns the program's path. */
export function compile(file: string, ...flags: string[]): string {
  const program = join(CACHE, basename(file, ".c"));
  mkdirSync(CACHE, { recursive: true });
  output("cc", "-O2", "-Wall", "-o", program, benchFile(file), ...flags);
  return program;
}

/** The server on the system's libwebsockets. Debian's package for it is libwebsockets-dev. */
export function libwebsockets(): Program {
  const program = compile("servers/libwebsockets.c", "-lwebsockets");
  return { command: [program], version: `libwebsockets ${output(program, "version")}` };
}
