import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cgi } from "@netrole/cgi";
import { serve } from "@netrole/h1";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { run, scratch } from "../support/processes.ts";

const ENV = { GIT_CONFIG_NOSYSTEM: "1", GIT_CONFIG_GLOBAL: "/dev/null", no_proxy: "127.0.0.1" };
const AUTHOR = ["-c", "user.name=Test", "-c", "user.email=test@localhost"];

testOn(REAL_DRIVERS, "git clones from and pushes to git-http-backend", async ({ context }) => {
  using folder = scratch();
  const git = async (...args) => {
    const { code, stdout, stderr } = await run("git", args, { cwd: folder.path, env: ENV });
    assert.equal(code, 0, stderr);
    return stdout.trim();
  };
  await git("init", "--bare", "--initial-branch=main", "project.git");
  const backend = cgi({
    command: `${await git("--exec-path")}/git-http-backend`,
    scriptName: "/git",
    env: { GIT_PROJECT_ROOT: folder.path, GIT_HTTP_EXPORT_ALL: "1", REMOTE_USER: "test" },
  });
  const encodings = new Set();
  const fetch = (request, info) => {
    encodings.add(request.headers.get("transfer-encoding"));
    return backend(request, info);
  };
  const { port } = await serve({ context, port: 0, fetch });
  const url = `http://127.0.0.1:${port}/git/project.git`;

  await git("clone", url, "first");
  // Above git's http.postBuffer, so that the second push is chunked, and spooled too.
  for (const size of [100, 5 << 20]) {
    Deno.writeFileSync(`${folder.path}/first/blob`, randomBytes(size));
    await git("-C", "first", "add", "blob");
    await git("-C", "first", ...AUTHOR, "commit", "-m", `${size} bytes`);
    await git("-C", "first", "push", "origin", "HEAD:main");
  }
  assert.ok(encodings.has("chunked"));
  const pushed = await git("-C", "first", "rev-parse", "HEAD");
  for (const version of ["0", "2"]) {
    await git("-c", `protocol.version=${version}`, "clone", url, version);
    assert.equal(await git("-C", version, "rev-parse", "HEAD"), pushed);
    await git("-C", version, "fsck", "--strict");
  }
}, [needs.unix(), needs.program("git")]);
