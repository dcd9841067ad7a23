import assert from "node:assert/strict";
import * as fs from "node:fs";
import { launchChromium, needsChromium } from "../support/browser.ts";
import { until } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { appArgs, Child, ROOT, run, scratch } from "../support/processes.ts";
import { indexDirectory, openIndex } from "@netrole/search";

const search = (...args) => run(Deno.execPath(), appArgs("search", args));
const start = (app, ...args) => new Child(Deno.execPath(), appArgs(app, args));
const urlOf = async (child) => (await child.waitFor(/Listening on (\S+)\n/))[1];
const json = async (url) => (await fetch(url)).json();

function tree(files) {
  const folder = scratch();
  const [directory, index] = [`${folder.path}/tree`, `${folder.path}/index`];
  fs.mkdirSync(directory);
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(`${directory}/${name}`, text);
  return { ...folder, directory, index };
}

testWith(
  [needs.linux(), needs.program("grep")],
  "search agrees with grep -rniw on this source tree",
  async () => {
    using folder = scratch();
    const [cwd, file] = [`${ROOT}packages/core`, `${folder.path}/index`];
    await indexDirectory(cwd, file);
    using index = openIndex(file);
    const words = [...new Set(fs.readFileSync(`${cwd}/options.ts`, "utf8").match(/\w+/g))];
    const grep = async (word) =>
      (await run("grep", ["-rniw", word], { cwd, env: { LC_ALL: "C.UTF-8" } })).stdout.split("\n")
        .slice(0, -1);
    for (
      const word of [
        "the",
        "invalid_option",
        "CONTEXT_RULES",
        "_",
        "0",
        ...words.filter((_, n) => n % 6 === 0),
      ]
    ) {
      const ours = Array.from(
        index.lines(word),
        ({ path, line, text }) => `${path}:${line}:${text}`,
      );
      assert.deepEqual(ours.sort(), (await grep(word)).sort(), word);
    }
  },
);

Deno.test("the app indexes, queries and completes, with the exit codes of grep", async () => {
  using it = tree({ "a.txt": "one\r\nCafé cafe\r\n", "b.bin": "cafe\0", ".c.log": "cafe" });
  const built = await search("index", it.directory, "--index", it.index, "--exclude", "*.log");
  assert.match(built.stdout, /^1 indexed, 1 binary skipped/);
  const results = await Promise.all(
    [["query", "CAFE"], ["complete", "ca"], ["query", '"(NOT'], ["query"]]
      .map((args) => search(...args, "--index", it.index)),
  );
  assert.deepEqual(results.map(({ code, stdout }) => [code, stdout]), [
    [0, "a.txt:2:Café cafe\n"],
    [0, "cafe 2\n"],
    [1, ""],
    [2, ""],
  ]);
});

testWith(
  [needs.linux(), needs.program("setpriv")],
  "what cannot be read is named, and the rest is indexed",
  async () => {
    using it = tree({ open: "word", shut: "word" });
    fs.chmodSync(`${it.directory}/shut`, 0);
    const asUser = Deno.uid() === 0 ? ["--bounding-set=-dac_override,-dac_read_search"] : [];
    const args = appArgs("search", ["index", it.directory, "--index", it.index]);
    const { code, stdout, stderr } = await run("setpriv", [...asUser, Deno.execPath(), ...args]);
    assert.match(stdout, /^1 indexed, 1 unreadable/);
    assert.match(stderr, /search: shut: .*denied/i);
    assert.equal(code, 0);
  },
);

testWith(
  [needs.unix()],
  "a killed run leaves the last index whole, and a server sees the next",
  async () => {
    using it = tree({ a: "walrus" });
    await indexDirectory(it.directory, it.index);
    const before = fs.readFileSync(it.index);
    await using server = start("search", "serve", "--index", it.index, "--port", "0");
    const url = `${await urlOf(server)}/?complete=w`;
    fs.writeFileSync(`${it.directory}/a`, "wombat");
    fs.writeFileSync(`${it.directory}/big`, "some more text\n".repeat(2_000_000));
    await using killed = start("search", "index", it.directory, "--index", it.index);
    await until(() =>
      fs.statSync(`${it.index}.partial`, { throwIfNoEntry: false })?.size > before.length
    );
    await assert.rejects(indexDirectory(it.directory, it.index), { code: "locked" });
    killed.kill();
    await killed.exited;
    // A journal that was left would be played back into the next run's copy.
    assert.deepEqual(fs.readdirSync(it.path).filter((name) => name.endsWith("journal")), []);
    assert.ok(fs.readFileSync(it.index).equals(before));
    assert.deepEqual(await json(url), [{ word: "walrus", count: 1 }]);
    fs.rmSync(`${it.directory}/big`);
    await indexDirectory(it.directory, it.index);
    assert.deepEqual(await json(url), [{ word: "wombat", count: 1 }]);
    assert.deepEqual(fs.readdirSync(it.path).sort(), ["index", "tree"]);
    server.kill("SIGTERM");
    assert.equal((await server.exited).code, 0);
  },
);

testWith(
  [needsChromium()],
  "the plugin's page searches as you type, and shows markup as text",
  async () => {
    const line = "<img src=x onerror=document.title=1> walrus";
    using it = tree({ "a&lt;.html": `first\n${line}\n`, b: "明日は東京に行く" });
    await indexDirectory(it.directory, it.index);
    fs.writeFileSync(
      `${it.path}/conf`,
      JSON.stringify({
        vhosts: [{
          name: "localhost",
          port: 0,
          interface: "127.0.0.1",
          mounts: [{ mountpoint: "/fts", origin: "callback://lws-test-fts" }],
          "ws-protocols": [{ "lws-test-fts": { status: "ok", indexpath: "index" } }],
        }],
      }),
    );
    await using server = start("server", "--config", it.path);
    const url = new URL("/fts", await urlOf(server)).href;
    assert.deepEqual(await json(`${url}/a/wal`), {
      indexed: 1,
      ac: [{ ac: "walrus", matches: 1 }],
    });
    assert.deepEqual((await json(`${url}/r/walrus%20img`)).fp, [
      { path: "a&lt;.html", matches: 1, origlines: 2, hits: [{ l: 2, s: line }] },
    ]);
    await using browser = await launchChromium();
    const page = await browser.newPage();
    await page.goto(url);
    await page.locator("input").pressSequentially("wal");
    await page.locator("nav button").click();
    assert.equal(await page.inputValue("input"), "walrus ");
    const texts = await Promise.all(
      ["h2 span", "dt", "dd", "mark"].map((it) => page.textContent(it)),
    );
    assert.deepEqual(texts, ["a&lt;.html", "2", line, "walrus"]);
    assert.equal(await page.locator("img").count(), 0);
    await page.fill("input", "は東");
    await page.locator("nav button", { hasText: "は東京" }).click();
    assert.equal(await page.inputValue("input"), "は東京 ");
    await page.fill("input", "zebra");
    await page.getByText("No matches.").waitFor();
  },
);

testWith([needs.linux()], "a run with no room to write says so, and loses nothing", async () => {
  using it = tree({ a: "walrus" });
  assert.equal((await search("index", it.directory, "--index", it.index)).code, 0);
  const before = fs.readFileSync(it.index);
  fs.writeFileSync(`${it.directory}/big`, "some more text\n".repeat(400_000));
  const index = appArgs("search", ["index", it.directory, "--index", it.index]);
  const capped = ["-c", `trap '' XFSZ; ulimit -f 2048; exec "$@"`, "sh", Deno.execPath()];
  // Deno's own caches are under the same cap, so it gets new ones.
  using cache = scratch();
  const { code, stderr } = await run("sh", [...capped, ...index], {
    env: { DENO_DIR: cache.path },
  });
  assert.equal(code, 1);
  assert.match(stderr, /^search: The index .* cannot be used: .*\n$/m);
  assert.ok(fs.readFileSync(it.index).equals(before));
  assert.deepEqual(fs.readdirSync(it.path).sort(), ["index", "tree"]);
});

testWith([needs.linux()], "the plugin answers in a server with several threads", async () => {
  using it = tree({ a: "walrus" });
  await indexDirectory(it.directory, it.index);
  const vhost = {
    name: "localhost",
    port: 0,
    interface: "127.0.0.1",
    mounts: [{ mountpoint: "/", origin: "callback://lws-test-fts" }],
    "ws-protocols": [{ "lws-test-fts": { indexpath: "index" } }],
  };
  const config = { global: { "count-threads": 2 }, vhosts: [vhost] };
  fs.writeFileSync(`${it.path}/conf`, JSON.stringify(config));
  await using server = start("server", "--config", it.path);
  const url = new URL("/a/wal", await urlOf(server));
  for (const { ac } of await Promise.all(Array.from({ length: 8 }, () => json(url)))) {
    assert.deepEqual(ac, [{ ac: "walrus", matches: 1 }]);
  }
  server.kill("SIGTERM");
  assert.equal((await server.exited).code, 0);
});

testWith(
  [needs.linux(), needs.program("script")],
  "a terminal shows progress on one line",
  async () => {
    using it = tree({ a: "walrus" });
    const env = { DENO: Deno.execPath(), MAIN: `${ROOT}apps/search/main.ts`, SHELL: "/bin/sh" };
    const command = '"$DENO" run -qA "$MAIN" index tree --index index';
    await using child = new Child("script", ["-qec", command, "/dev/null"], { cwd: it.path, env });
    const { code, stdout } = await child.exited;
    assert.equal(code, 0);
    const drawn = stdout.split("\r\x1b[K").filter(Boolean);
    assert.match(drawn[0], /Indexing: 0 indexed; 0.0 MB read$/);
    assert.equal(drawn.at(-1), "1 indexed; 0.0 MB read\r\n");
  },
);
