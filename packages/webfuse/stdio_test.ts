import assert from "node:assert/strict";
import fc from "fast-check";
import { testOn, until } from "../../tests/support/drivers.ts";
import { call, exercise, fails, hex, sample, text, unhex } from "../../tests/support/webfuse.ts";
import { connectStdio, provideStdio } from "./stdio.ts";

function pipes() {
  const [there, back] = [new TransformStream(), new TransformStream()];
  return [
    { readable: back.readable, writable: there.writable },
    { readable: there.readable, writable: back.writable },
  ];
}

/** The far end of a link, as bytes. */
function byHand({ readable, writable }) {
  const writer = writable.getWriter();
  const far = {
    heard: "",
    say: (bytes) => writer.write(bytes).catch(() => {}),
    end: () => writer.close(),
  };
  readable.pipeTo(new WritableStream({ write: (bytes) => void (far.heard += hex(bytes)) })).catch(
    () => {},
  );
  return far;
}

const test = (name, fn) => testOn(["portable"], name, fn);

test("every stdiofs call arrives as it was made", async ({ context }) => {
  const [near, far] = pipes();
  const { filesystem, log } = sample({ lseek: () => 2 ** 34 });
  await using _ = provideStdio(far, filesystem, { context });
  await using client = await connectStdio(near, { context });
  await exercise(client.filesystem, log);
  const file = await client.filesystem.open("/d/hi", 0, call);
  assert.equal(await client.filesystem.lseek("/d/hi", file, 0, "hole", call), 2 ** 34);
  await fails(() => client.filesystem.utimens("/d/hi", undefined, "now", "now", call), "ENOSYS");
});

test("the bytes of the C provider are understood, and what it lacks is not asked", async ({ context }) => {
  const [near, end] = pipes();
  const far = byHand(end);
  const connecting = connectStdio(near, { context });
  assert.equal(await until(() => far.heard), "0000000800000001");
  far.say(
    unhex(
      "0000002e 00000001 00000000 00000003 000000086765746174747200 000000056f70656e00 000000057265616400",
    ),
  );
  await using client = await connecting;
  const exchange = async (action, request, response) => {
    far.heard = "";
    const result = action(client.filesystem);
    await until(() => far.heard);
    assert.equal(far.heard, request);
    far.say(unhex(response));
    return result;
  };
  const { size, mode, mtimeNs } = await exchange(
    (fs) => fs.getattr("/d/hi", undefined, call),
    "0000001a00000002000000062f642f686900ffffffffffffffff",
    "000000580000000200000000000000000021c4f1000081a400000000000000010000000000000000000000000000" +
      "0000000000000000000600000000000000086b2dcf71358ef8676553f1001dcd65006b2dcf7135cc0167",
  );
  assert.deepEqual([size, mode, mtimeNs], [6, 0o100644, 1_700_000_000_500_000_000n]);
  const file = await exchange(
    (fs) => fs.open("/d/hi", 2, call),
    "0000001600000011000000062f642f68690000000002",
    "0000001400000011000000000000000000000003",
  );
  const data = await exchange(
    (fs) => fs.read("/d/hi", file, 0, 4096, call),
    "0000002600000012000000062f642f6869000000100000000000000000000000000000000003",
    "0000001600000012000000060000000668656c6c6f0a",
  );
  assert.equal(text(data), "hello\n");
  await fails(() => client.filesystem.mkdir("/x", 0o755, call), "ENOSYS");
});

test("requests cut at any byte are answered in order, and a failure keeps its fields", async ({ context }) => {
  const requests = unhex(
    "0000001800000002000000042f6e6f00ffffffffffffffff" +
      "0000001f00000005000000032f64000000000000000000ffffffffffffffff" +
      "0000001600000011000000062f642f68690000000002",
  );
  const expected = `0000005800000002fffffffe${"00".repeat(76)}` +
    "00000024000000050000000000000003000000022e00000000032e2e0000000003686900" +
    "0000001400000011000000000000000000000001";
  const holds = async (cuts) => {
    const [near, end] = pipes();
    await using _ = provideStdio(near, sample().filesystem, { context });
    const far = byHand(end);
    const edges = [0, ...cuts.sort((a, b) => a - b), requests.length];
    for (let i = 1; i < edges.length; i++) await far.say(requests.slice(edges[i - 1], edges[i]));
    await until(() => far.heard.length >= expected.length);
    assert.equal(far.heard, expected);
  };
  const cuts = fc.uniqueArray(fc.integer({ min: 1, max: requests.length - 1 }));
  await fc.assert(fc.asyncProperty(cuts, holds), { seed: 1, numRuns: 40 });
});

test("a login banner in place of a provider is named as the cause", async ({ context }) => {
  const [near, end] = pipes();
  byHand(end).say(new TextEncoder().encode("Welcome to the device\n"));
  await assert.rejects(connectStdio(near, { context }), {
    code: "protocol_error",
    message: /login script/,
  });
});

test("when the link ends, waiting calls fail and open files are released", async ({ context }) => {
  const [near, far] = pipes();
  const { filesystem, log } = sample({
    read: (...args) =>
      new Promise((_, reject) => args[4].signal.onabort = () => reject(args[4].signal.reason)),
  });
  const provider = provideStdio(far, filesystem, { context });
  const client = await connectStdio(near, { context });
  const file = await client.filesystem.open("/d/hi", 0, call);
  const reading = fails(() => client.filesystem.read("/d/hi", file, 0, 1, call), "EIO");
  await until(() => log.length === 2);
  await provider.close();
  await reading;
  assert.deepEqual(log.at(-1), ["release", "/d/hi", "file"]);
  assert.deepEqual(await client.filesystem.readdir("/", undefined, call), []);
});

test("an answer that comes too late is not taken for the next call's", async ({ context }) => {
  const [near, far] = pipes();
  const slow = Promise.withResolvers();
  const { filesystem } = sample({ readlink: (path) => path === "/slow" ? slow.promise : "quick" });
  await using _ = provideStdio(far, filesystem, { context });
  await using client = await connectStdio(near, { context, timeout: 1000 });
  await fails(() => client.filesystem.readlink("/slow", call), "ETIMEDOUT");
  const next = client.filesystem.readlink("/next", call);
  slow.resolve("slow");
  assert.equal(await next, "quick");
});
