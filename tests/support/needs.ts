import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

/** CI sets this, as there a missing peer is a failure. */
const NO_SKIPS = Deno.env.get("NETROLE_NO_SKIPS") === "1";
/** The GitHub workflow sets this, as the public test files are not in the repository. */
const NO_SHARED = Deno.env.get("NETROLE_NO_SHARED") === "1";

/** The path of a program, looked for on PATH and where daemons are kept. */
export function which(name) {
  const folders = [...Deno.env.get("PATH").split(delimiter), "/usr/sbin", "/sbin"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** The path of a public test file. They lie beside the checkout. */
export function sharedFile(path) {
  return fileURLToPath(new URL(`../../../shared/data/${path}`, import.meta.url));
}

/** What a test may need. Each gives the reason why it is missing, or nothing. */
export const needs = {
  program: (name) => which(name) ? undefined : `${name} is not installed`,
  shared: (path) => existsSync(sharedFile(path)) ? undefined : `../shared/data/${path} is missing`,
  linux: () => Deno.build.os === "linux" ? undefined : "this is not Linux",
  unix: () => Deno.build.os === "windows" ? "this is Windows" : undefined,
  root: () => Deno.uid() === 0 ? undefined : "it needs root",
  ipv6() {
    try {
      Deno.listen({ hostname: "::1", port: 0 }).close();
    } catch {
      return "this machine has no IPv6 loopback";
    }
  },
};

/** A test that is skipped, with the reason in its name, if any of `missing` is set. */
export function testWith(missing, name, fn) {
  const reason = missing.find(Boolean);
  if (!reason) return Deno.test(name, fn);
  const ignore = !NO_SKIPS || (NO_SHARED && reason.startsWith("../shared/"));
  Deno.test({ name: `${name} (skipped: ${reason})`, ignore }, () => {
    throw new Error(`This test cannot run: ${reason}.`);
  });
}
