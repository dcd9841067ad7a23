// Each README's first example runs with the flags below, which that README must name, and fails
// when any one of them is taken away.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGES } from "../../tools/workspace.ts";
import { Authority } from "../support/certificates.ts";
import { startNats } from "../support/engines.ts";
import { mountNeeds } from "../support/fuse.ts";
import { needs, testWith } from "../support/needs.ts";
import { freePort, listening } from "../support/processes.ts";
import { EXAMPLES, needsOf, runExample } from "./examples.ts";
import { Project } from "./project.ts";

const CASES = {
  core: { allow: [] },
  http: { allow: [] },
  sys: { allow: [] },
  net: { allow: ["net"] },
  h1: { allow: ["net"] },
  h2: { allow: ["net"] },
  ws: { allow: ["net"] },
  mqtt: { allow: ["net"] },
  raw: { allow: ["net"] },
  fetch: { allow: ["net"] },
  hono: { allow: ["net"] },
  ss: { allow: ["net"] },
  netlink: { allow: ["ffi"] },
  search: { allow: ["net", "read", "write"] },
  ssh: { allow: ["net", "read", "write"] },
  server: { allow: ["net", "read"] },
  cgi: { allow: ["net", "run"], prints: /Hello, world/ },
  dbus: {
    allow: ["read=$BUS", "write=$BUS", "net=unix:$BUS", "env=DBUS_SESSION_BUS_ADDRESS"],
  },
  mounts: {
    allow: ["net", "read"],
    adapt: (code) =>
      `${code}console.log(await (await fetch("http://127.0.0.1:" + server.port)).text());`,
    prints: /backpressure/,
  },
  fuse: {
    allow: ["ffi", "run", "read=mnt", "write=mnt"],
    missing: mountNeeds(),
    adapt(code, project) {
      mkdirSync(join(project.path, "mnt"));
      return code.replace('"/tmp/hello"', '"mnt"')
        .replace(
          "await mounted.closed",
          'await new Deno.Command("cat", { args: ["mnt/hello.txt"] }).spawn().status',
        );
    },
    prints: /Hello/,
  },
  webfuse: {
    allow: ["net"],
    // The mount is fuse's, and is tried above.
    adapt: (code) => code.replace(/await using mounted[^]*/, ""),
  },
  cluster: {
    allow: ["net"],
    missing: [needs.program("nats-server")],
    async adapt(code, _project, stack) {
      return code.replace("nats://127.0.0.1:4222", stack.use(await startNats()).url());
    },
  },
  acme: {
    allow: ["net", "read", "write", "env"],
    missing: [needs.program("pebble")],
    async adapt(code, project, stack) {
      const authority = new Authority();
      const { cert, key } = authority.issueFiles(project.path);
      const port = freePort();
      const pebble = { listenAddress: `127.0.0.1:${port}`, certificate: cert, privateKey: key };
      project.write("pebble.json", { pebble });
      // It takes every challenge as met, so it looks no name up and dials nothing.
      const env = {
        PEBBLE_VA_ALWAYS_VALID: "1",
        PEBBLE_VA_NOSLEEP: "1",
        PEBBLE_WFE_NONCEREJECT: "0",
      };
      stack.use(project.start("pebble", ["-config", "pebble.json"], { env }));
      await listening(port);
      const directory = `"https://127.0.0.1:${port}/dir", ca: ${JSON.stringify(authority.cert)}`;
      return code.replace(/"https:.*?"/, directory).replaceAll('"::"', '"127.0.0.1"')
        .replace("port: 80 ", `port: Number(${freePort()}) `) +
        "await certificate.renew();";
    },
  },
};

Deno.test("every package has a case", () => {
  assert.deepEqual(Object.keys(CASES).sort(), PACKAGES.map(({ id }) => id).sort());
});

for (const { id, folder } of PACKAGES.filter(({ id }) => id in CASES)) {
  const { allow, adapt = (code) => code, prints = /^/, missing = [] } = CASES[id];
  const flags = allow.map((name) => `--allow-${name}`);

  const attempt = async (granted) => {
    await using stack = new AsyncDisposableStack();
    const project = stack.use(new Project());
    const code = await adapt(EXAMPLES.find((it) => it.id === id).code, project, stack);
    const { code: status, stdout, stderr } = await runExample({ id, code }, granted, { project });
    return { works: status === 0 && prints.test(stdout), output: stdout + stderr };
  };

  testWith(
    [...needsOf(id), ...missing],
    `${id} needs ${allow.join(", ") || "nothing"}`,
    async () => {
      const readme = readFileSync(join(folder, "README.md"), "utf8");
      for (const flag of flags) {
        assert.ok(readme.includes(flag.split("=")[0]), `${flag} is not named`);
      }
      if (flags.length === 0) {
        assert.match(readme, /needs\s+no\s+permission/);
      }

      const { works, output } = await attempt(flags);
      assert.ok(works, output);
      for (const flag of flags) {
        const { works } = await attempt(flags.filter((other) => other !== flag));
        assert.ok(!works, `it works without ${flag}`);
      }
    },
  );
}
