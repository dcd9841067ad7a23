import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync } from "node:fs";
import { needs, testWith } from "./needs.ts";
import { ROOT, run, script } from "./processes.ts";

/** udev opens /dev/fuse to all. Where there is none, as in a container, it stays root's. */
function needsOpenDevice() {
  const open = existsSync("/dev/fuse") && (statSync("/dev/fuse").mode & 0o6) === 0o6;
  return open ? undefined : "there is no /dev/fuse that any user may open";
}

/** What a test that mounts needs. */
export function mountNeeds(...programs) {
  const device = needs.root() || !existsSync("/dev/fuse") ? needsOpenDevice() : undefined;
  return [needs.linux(), device, ...["fusermount3", ...programs].map(needs.program)];
}

/** What a test needs that gives up root and then mounts. */
export function needsUserMounts() {
  return needs.root() ?? needsOpenDevice() ?? needs.program("setpriv");
}

export function isMounted(path) {
  const escaped = path.replaceAll(" ", "\\040");
  return readFileSync("/proc/self/mountinfo", "utf8").includes(` ${escaped} `);
}

/**
 * A test with a scratch folder that holds the empty folders `mnt` and `src`. The filesystem is served
 * by one process and used by others, each with a time limit, so that no failure can hang the run.
 */
export function testMount(missing, name, fn) {
  testWith([...mountNeeds(), ...missing], name, async () => {
    const dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "netrole-" }));
    const mnt = `${dir}/mnt`, servers = [];
    for (const path of [mnt, `${dir}/src`]) Deno.mkdirSync(path);
    const kill = () => servers.forEach((server) => server.kill());
    const watchdog = setTimeout(kill, 90_000);

    /** Runs `source` with `fuse`, `dir` and `mnt` in scope. */
    const start = (source, permissions) => {
      const head = `import * as fuse from ${JSON.stringify(`file://${ROOT}packages/fuse/mod.ts`)};
        const dir = ${JSON.stringify(dir)}, mnt = dir + "/mnt";`;
      servers.push(script(`${head}\n${source}`, permissions));
      return servers.at(-1);
    };
    /** Mounts what the expression `filesystem` gives. */
    const serve = async (
      filesystem,
      { options = "", before = "", after = "", permissions } = {},
    ) => {
      const server = start(
        `${before};
        const mounted = await fuse.mount(mnt, ${filesystem}, fuse.parseMountOptions(${
          JSON.stringify(options)
        }));
        mounted.closed.then(({ code }) => console.log("closed", code));
        console.log("ready");
        ${after}`,
        permissions,
      );
      await server.waitFor(/ready/);
      return server;
    };
    /** Runs a script in the folder, which must succeed, and gives its output. */
    const sh = async (text) => {
      const prelude =
        `set -eo pipefail; fails() { ! "\${@:2}" 2>"${dir}/err" && grep "$1" "${dir}/err" >/dev/null || { echo "did not fail with $*"; cat "${dir}/err"; exit 1; } >&2; }`;
      const { code, stdout, stderr } = await run("timeout", [
        "-k1",
        "60",
        "bash",
        "-c",
        `${prelude}\n${text}`,
      ], {
        cwd: dir,
        env: { LC_ALL: "C", PATH: `${Deno.env.get("PATH")}:/usr/sbin:/sbin` },
      });
      assert.equal(code, 0, `${stdout}${stderr}${servers.map((server) => server.stderr)}`);
      return stdout.trim();
    };

    try {
      await fn({ dir, mnt, start, serve, sh });
    } finally {
      clearTimeout(watchdog);
      for (const server of servers) await server[Symbol.asyncDispose]();
      if (isMounted(mnt)) await run("fusermount3", ["-uz", mnt]);
      await run("rm", ["-rf", "--one-file-system", dir]);
    }
  });
}
