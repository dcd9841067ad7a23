import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { ROOT, run } from "../tests/support/processes.ts";

/** What each example prints, a line at a time. */
const PRINTS = {
  "client-server": ["Relayed 101.5", "Relayed 102.0", "Relayed 99.75"],
  "crypto-certificate": [
    "Version: TLSv1.3",
    "Subject: CN=hub.example",
    "Names: DNS:hub.example",
    /^Expires: .* \d{4} GMT$/,
    /^Fingerprint: ([\dA-F]{2}:){31}[\dA-F]{2}$/,
    "The server says: Hello, CN=boiler.example",
    "Under another name: certificate_name_mismatch",
  ],
  "crypto-token": [
    "A fresh token: Welcome, Ada",
    "An expired one: Refused with 401",
    "A made-up one: Refused with 401",
  ],
  "dbus": ["Signal: Added 2", "Method: 2", "Signal: Added 3", "Method: 5", "Property: 5"],
  "dbus-websocket": [
    '{"signal":"Boosted","args":[2]}',
    '{"changed":{"Target":22},"invalidated":[]}',
    '{"id":1,"result":[22]}',
  ],
  "http-client": [
    "Redirected to /me with the cookie user=ada",
    'After a 503, 200: {"visitors":42}',
    "HTTP/2, connection reused: true",
  ],
  "http-server-events": [
    "Event 0: Fetching",
    "Event 1: Building",
    "Event 2: Testing",
    "Event 3: Done",
    /^After event 2 comes "id: 3\\ndata: [^n]*Done/,
  ],
  "http-server-forms": ["200 Welcome, Zoë of Tromsø", /^413 .*"maxFieldSize"/],
  "http-server-uploads": ["Saved note.txt, 17 bytes", "Saved firmware.bin, 5000000 bytes"],
  "mqtt": ["house/attic/temperature is 21.5 (retained)", "house/cellar/temperature is 12.0"],
  "new-role": ["Netstring: desserts", "HTTP: Hello"],
  "raw": ["TCP: HELLO", "UDP: ping", /^File: \/\*\* Lines over TCP/],
  "secure-streams": ["HELLO over HTTP", "HELLO over WebSocket"],
  "ws-client": [
    "Connected, going on from 0",
    "Got 1",
    "Got 2",
    "Connected, going on from 2",
    "Got 3",
    "Got 4",
  ],
  "ws-server-broadcast": [
    'Ben hears "Ada: Hello"',
    'Ada hears "The lobby is closing"',
    'Cy hears "The attic is closing"',
  ],
  "ws-server-workers": [0, 1, 2, 3].map((n) =>
    RegExp(`^Client ${n}, on worker [01], hears "Hello"$`)
  ),
};

const deno = (...args) =>
  run(Deno.execPath(), args, { cwd: ROOT, signal: AbortSignal.timeout(120_000) });
const example = (...args) => deno("task", "--quiet", "example", ...args);
const linesOf = (text) => text.trimEnd().split("\n");

function assertPrints({ code, stdout, stderr }, expected) {
  assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  const matched = (line, at) => expected[at].test?.(line) ? expected[at] : line;
  assert.equal(linesOf(stdout).length, expected.length, stdout);
  assert.deepEqual(linesOf(stdout).map(matched), expected);
}

for (const [name, expected] of Object.entries(PRINTS)) {
  Deno.test(`${name} works as a task, and ends by itself with no FFI`, async () => {
    const permissions = ["--allow-net", "--allow-read", "--allow-write", "--ignore-env"];
    assertPrints(
      await deno("run", "--quiet", ...permissions, `examples/${name}/main.ts`),
      expected,
    );
    assertPrints(await example(name), expected);
  });
}

Deno.test("the task and the README list every example", async () => {
  const listed = linesOf((await example()).stdout).map((line) => /^(\S+) +\S/.exec(line)[1]);
  assert.deepEqual(listed, Object.keys(PRINTS));
  const readme = readFileSync(`${ROOT}examples/README.md`, "utf8");
  assert.deepEqual(readme.match(/(?<=\]\()[\w-]+(?=\/main\.ts)/g), listed);
});

Deno.test("a group's name runs all of it, and an unknown name is a usage error", async () => {
  const { stdout } = await example("ws-server");
  assert.deepEqual(stdout.match(/^# .*/gm), ["# ws-server-broadcast", "# ws-server-workers"]);
  const { code, stderr } = await example("gopher");
  assert.equal(code, 2);
  assert.match(stderr, /^example: There is no example "gopher".*\n$/);
});

Deno.test("examples use public exports only", () => {
  for (const path of globSync("examples/*/*.ts", { cwd: ROOT })) {
    assert.doesNotMatch(readFileSync(ROOT + path, "utf8"), /from ".*(\/internal|packages\/)/, path);
  }
});
