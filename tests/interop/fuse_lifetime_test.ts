import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { until } from "../support/drivers.ts";
import { isMounted, needsUserMounts, testMount } from "../support/fuse.ts";
import { needs } from "../support/needs.ts";

const MEMORY = `{ ...fuse.memoryFilesystem(), destroy: () => console.log("destroyed") }`;
const ON_INPUT = "await Deno.stdin.read(new Uint8Array(1));";
const NOBODY = 65534;
const BECOME_NOBODY = `process.setgid(${NOBODY}); process.setuid(${NOBODY})`;
const abort = (id) => `unshare -m sh -c "mount -t fusectl none src; echo 1 > src/${id}/abort"`;

// Where the tests run as root, the server also becomes an ordinary user, and so needs fusermount3.
const USERS = {
  "as this user": { missing: [], setUp: ":", as: "" },
  "through fusermount3": {
    missing: [needsUserMounts()],
    setUp: `chmod 755 .; chown ${NOBODY} mnt`,
    before: BECOME_NOBODY,
    as: `setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups`,
  },
};

for (const [how, { missing, setUp, before, as }] of Object.entries(USERS)) {
  const test = (name, after, fn) =>
    testMount(missing, `${name} (${how})`, async (t) => {
      await t.sh(setUp);
      const server = await t.serve(MEMORY, { before, after, options: "fsname=a\\,b" });
      await t.sh(
        `${as} sh -c 'echo hi > mnt/f; grep hi mnt/f'; grep "^a,b $PWD/mnt " /proc/mounts`,
      );
      await fn(server, t);
      await until(() => !isMounted(t.mnt));
      assert.equal(await t.sh("ls -A mnt"), "");
    });
  const endsCleanly = async (server, code) =>
    assert.deepEqual(await server.exited, {
      code: 0,
      stdout: `ready\ndestroyed\nclosed ${code}\n`,
      stderr: "",
    });

  test("kill -9 leaves no mount", "", (server) => server.kill("SIGKILL"));
  test("Deno.exit leaves no mount", `${ON_INPUT} Deno.exit(3)`, (server) => server.write("\n"));
  test(
    "an unreferenced mount goes with its process",
    `mounted.unref(); ${ON_INPUT}`,
    async (server) => {
      await server.write("\n");
      assert.equal((await server.exited).code, 0);
    },
  );
  test(
    "close unmounts while a process is in it",
    `${ON_INPUT} await mounted.close()`,
    async (server, t) => {
      const user = t.sh(`${as} sh -c 'cd mnt; echo > in; while ls; do sleep 0.02; done'`);
      await t.sh(`until ${as} test -e mnt/in; do sleep 0.02; done`);
      await server.write("\n");
      await endsCleanly(server, "unmounted");
      await user;
    },
  );
  test("the user's own unmount ends the program", "", async (server, t) => {
    await t.sh(`${as} fusermount3 -u mnt`);
    await endsCleanly(server, "unmounted");
  });
}

testMount([needs.root()], "an abort through fusectl ends the program and the mount", async (t) => {
  const server = await t.serve(MEMORY);
  await t.sh(abort(await t.sh("stat -c %d mnt")));
  assert.equal((await server.exited).stdout, "ready\ndestroyed\nclosed aborted\n");
  assert.ok(!isMounted(t.mnt));
});

// The kernel holds each of these dying processes for an answer that only it could give.
const STALL = "new Promise(() => setTimeout(console.log, 200, 'stalled'))";
const DEADLOCKS = {
  "with a file open on its own mount": {
    filesystem: "{ ...fuse.memoryFilesystem(), flush() {} }",
    after: `globalThis.file = await Deno.create(mnt + "/f"); console.log("stalled")`,
  },
  "in a call to its own mount": {
    filesystem: `{ ...fuse.memoryFilesystem(), mkdir: () => ${STALL} }`,
    after: `await Deno.mkdir(mnt + "/d")`,
  },
  "while an invalidate waits": {
    filesystem: `{ ...fuse.memoryFilesystem(),
      read: () => (mounted.invalidate("/f"), ${STALL}) }`,
    user: "echo hi > mnt/f; ! cat mnt/f",
  },
};

// With no fusectl, only root can free the process.
DEADLOCKS["as a user who is not root"] = {
  ...DEADLOCKS["with a file open on its own mount"],
  before: BECOME_NOBODY,
};

for (const [when, { filesystem, before, after, user = ":" }] of Object.entries(DEADLOCKS)) {
  const missing = [
    before === BECOME_NOBODY ? needsUserMounts() : needs.root(),
    needs.program("unshare"),
  ];
  testMount(missing, `a server that is killed ${when} leaves no mount`, async (t) => {
    await t.sh(USERS["through fusermount3"].setUp);
    const server = await t.serve(filesystem, { before, after });
    const id = await t.sh(`grep " $PWD/mnt " /proc/self/mountinfo | cut -d' ' -f3 | cut -d: -f2`);
    const used = t.sh(user);
    let exited = false;
    server.exited.then(() => exited = true);
    try {
      await server.waitFor(/stalled/);
      server.kill("SIGKILL");
      await t.sh(
        `for i in $(seq 150); do grep -q " $PWD/mnt " /proc/mounts || exit 0; sleep 0.1; done
        exit 1`,
      );
      if (!before) await until(() => exited);
    } finally {
      if (!exited) await t.sh(`${abort(id)} || :`);
      await used;
    }
  });
}

testMount([needs.root()], "a server that has given up root still unmounts", async (t) => {
  const server = await t.serve(MEMORY, { after: `${BECOME_NOBODY}; await mounted.close()` });
  assert.equal((await server.exited).code, 0);
  assert.ok(!isMounted(t.mnt));
});

testMount([], "close waits for a file that is being written", async (t) => {
  const after = `${ON_INPUT} await mounted.close()`;
  const server = await t.serve(`fuse.localFilesystem(dir + "/src")`, { after });
  const writer = t.sh(`exec 3> mnt/f; while grep -q " $PWD/mnt " /proc/mounts; do sleep 0.02; done
    sleep 0.1; echo late >&3`);
  await until(() => existsSync(`${t.dir}/src/f`));
  await server.write("\n");
  await Promise.all([writer, server.exited]);
  assert.equal(await t.sh("cat src/f"), "late");
});

testMount([], "closing the context unmounts, and cuts an operation that never ends", async (t) => {
  const server = t.start(`import { createContext } from "@netrole/net";
    const context = createContext(), asked = Promise.withResolvers();
    await fuse.mount(mnt, { statfs: () => (asked.resolve(), new Promise(() => {})) }, { context });
    console.log("ready");
    await asked.promise;
    await context.close({ timeout: 50 });`);
  await server.waitFor(/ready/);
  await t.sh("fails 'not connected\\|abort' stat -f mnt");
  assert.deepEqual(await server.exited, { code: 0, stdout: "ready\n", stderr: "" });
  assert.ok(!isMounted(t.mnt));
});

testMount([], "close spares another mount that has taken its place", async (t) => {
  const first = await t.serve(MEMORY, { after: `${ON_INPUT} await mounted.close()` });
  const user = t.sh("cd mnt; : > ../in; while ls; do sleep 0.02; done");
  await t.sh("until test -e in; do sleep 0.02; done; fusermount3 -uz mnt");
  await t.serve(MEMORY);
  await first.write("\n");
  await Promise.all([first.exited, user]);
  assert.ok(isMounted(t.mnt));
});

testMount([], "a mount left by a server that died with its watchdog is cleared", async (t) => {
  const first = await t.serve(MEMORY);
  await t.sh(`stat mnt; kill -9 $(cat /proc/${first.pid}/task/*/children) ${first.pid}`);
  await first.exited;
  assert.ok(isMounted(t.mnt));
  await (await t.serve(MEMORY, { after: "await mounted.close()" })).exited;
  assert.ok(!isMounted(t.mnt));
});

testMount([], "a mount that cannot be made says why, and leaves nothing", async (t) => {
  for (
    const [source, pattern, permissions] of [
      [`mnt + "/none", {}`, /there is no such directory/],
      [`"/dev/null", {}`, /it is not a directory/],
      [`mnt, { init() { throw new Error("no disk") } }`, /no disk/],
      [
        `mnt, { init: () => new Promise(() => {}) }, { signal: AbortSignal.timeout(300) }`,
        /Timeout/,
      ],
      ["mnt, {}", /needs --allow-ffi/, ["-R"]],
      ["mnt, {}", /Requires write access/, ["-R", "--allow-ffi", "--allow-run"]],
    ]
  ) {
    const { code, stderr } = await t.start(`await fuse.mount(${source})`, permissions).exited;
    assert.match(stderr, pattern);
    assert.equal(code, 1);
    assert.ok(!isMounted(t.mnt));
  }
});

testMount([], "a mount needs only the permissions that the README names", async (t) => {
  const permissions = [
    "--allow-ffi",
    "--allow-run",
    `--allow-read=${t.mnt}`,
    `--allow-write=${t.mnt}`,
  ];
  await t.serve(MEMORY, { permissions });
  await t.sh("echo > mnt/f");
});
