import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import ssh2 from "ssh2";
import { listen } from "@netrole/net";
import { ALL_DRIVERS, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import {
  ALICE,
  exec,
  HOST,
  logIn,
  makeKey,
  open,
  openSocket,
  sendMessage,
  startServer,
} from "../../tests/support/ssh.ts";
import { CIPHERS } from "./algorithms.ts";
import { ssh, systemShell } from "./mod.ts";
import { encode, Message } from "./wire.ts";

const MEMORY = ["memory"];
const MALLORY = await makeKey();

async function echo(session) {
  for await (const bytes of session) if (session.send(bytes) !== "ok") await session.ready;
}

/** Options whose `disconnect` hook fills `reasons`. */
function watched(options = {}) {
  const reasons = [];
  return [{ ...options, disconnect: (_client, reason) => reasons.push(reason) }, reasons];
}

/** An agent that offers each `[shown, signer]`: the one's public key, with the other's signature. */
function agent(...pairs) {
  const parse = ({ text }) => ssh2.utils.parseKey(text);
  let asked = 0;
  return new class extends ssh2.BaseAgent {
    getIdentities = (done) => done(null, pairs.map(([shown]) => parse(shown)));
    sign = (_key, data, _options, done) => done(null, parse(pairs[asked++][1]).sign(data));
  }();
}

testOn(ALL_DRIVERS, "every hook is called, in order", async ({ context }) => {
  const calls = [];
  const server = await startServer(context, {
    serverString: "SSH-2.0-Toaster_1 kitchen",
    banner: (client) => ({ text: `Hi\n${client.version.slice(0, 14)}`, language: "en" }),
    acceptEnv: ["A?", "NO"],
    authorize({ user, key, verified, client }) {
      calls.push([
        "authorize",
        user,
        key.fingerprint === ALICE.key.fingerprint,
        verified,
        client.user,
      ]);
      return true;
    },
    open: (session) => void calls.push(["open", session.data = session.user]),
    env: (_session, name) => (calls.push(["env", name]), name !== "NO"),
    pty: (_session, { term, columns, modes }) => void calls.push(["pty", term, columns, modes]),
    resize: (session) => calls.push(["resize", session.terminal.columns, session.terminal.rows]),
    kill: (session, signal) => (calls.push(["kill", signal]), session.exit({ code: null, signal })),
    async exec(session, command) {
      calls.push(["exec", command, { ...session.env }]);
      session.send("out\n");
      session.sendError(Uint8Array.of(65, 10));
      await echo(session);
    },
    close: (session) => calls.push(["close", session.data, session.signal.aborted]),
    disconnect: (client, { code, peer }) =>
      calls.push(["disconnect", client.user, code, peer.code]),
  });
  const client = await logIn(server);
  assert.equal(client.banner, "Hi\r\nSSH-2.0-ssh2js\r\n");
  assert.equal(client._remoteVer, "Toaster_1");
  const pty = { term: "vt100", cols: 40, modes: { VINTR: 3, ECHO: 0 } };
  const stream = await open(client, "exec", "toast", { env: { AB: "1", NO: "2", PATH: "3" }, pty });
  stream.setWindow(10, 20, 0, 0);
  stream.signal("TERM");
  assert.deepEqual(await stream.done, { stdout: "out\r\n", stderr: "A\n", status: "SIGTERM" });
  client.end();
  await until(() => calls.at(-1)[0] === "disconnect");
  assert.deepEqual(calls, [
    ["authorize", "alice", true, false, undefined],
    ["authorize", "alice", true, true, undefined],
    ["open", "alice"],
    ["env", "AB"],
    ["env", "NO"],
    ["pty", "vt100", 40, { VINTR: 3, ECHO: 0 }],
    ["exec", "toast", { AB: "1" }],
    ["resize", 20, 10],
    ["kill", "SIGTERM"],
    ["close", "alice", true],
    ["disconnect", "alice", "done", 11],
  ]);
});

testOn(
  MEMORY,
  "input that is split at any byte gives the same result",
  async ({ context }) => {
    const server = await startServer(context, { exec: echo });
    for (
      const [split, cipher] of [[1, "aes128-gcm@openssh.com"], [3, "aes128-ctr"], [
        61,
        "aes256-ctr",
      ]]
    ) {
      const sock = await openSocket(server, split);
      const client = await logIn(server, { sock, algorithms: { cipher: [cipher] } });
      assert.equal((await exec(client, "cat", { input: "héllo" })).stdout, "héllo");
    }
  },
);

testOn(MEMORY, "a packet that was changed on its way is never delivered", async ({ context }) => {
  const [options, reasons] = watched({ exec: async (session) => assert.ok(!await session.read()) });
  const server = await startServer(context, options);
  for (const cipher of CIPHERS) {
    const client = await logIn(server, { algorithms: { cipher: [cipher] } });
    const stream = await open(client, "exec", "x");
    const { wsi } = client.socket, write = wsi.write.bind(wsi);
    wsi.write = (bytes) => write(bytes.map((byte, at) => at === 500 ? byte ^ 1 : byte));
    stream.write(Buffer.alloc(1000));
    assert.equal((await until(() => reasons.pop())).code, "protocol_error");
  }
});

testOn(
  MEMORY,
  "random messages after login end at worst in a protocol error",
  async ({ context, network }) => {
    const [options, reasons] = watched({ exec: echo, shell: echo });
    const server = await startServer(context, options);
    const word = fc.oneof(fc.constant([0, 0, 0, 0]), fc.array(fc.nat(255), { maxLength: 5 }));
    const message = fc.tuple(fc.integer({ min: 80, max: 101 }), fc.array(word));
    for (const [type, words] of fc.sample(message, { seed: 22, numRuns: 60 })) {
      const client = await logIn(server);
      await open(client, "exec", "x");
      sendMessage(client, type, words.flat());
      await network.idle();
      client.end();
      assert.match((await until(() => reasons.pop())).code, /^(done|protocol_error)$/);
    }
  },
);

testOn(MEMORY, "nobody gets in by default, or by password", async ({ context }) => {
  await assert.rejects(
    logIn(await startServer(context, { authorize: undefined })),
    /methods failed/,
  );
  const server = await startServer(context, { authorize: () => true });
  await assert.rejects(logIn(server, { privateKey: undefined, password: "x" }), /methods failed/);
});

testOn(MEMORY, "an authorized key with another's signature is refused", async ({ context }) => {
  const server = await startServer(context);
  const options = (signer) => ({ privateKey: undefined, agent: agent([ALICE, signer]) });
  await assert.rejects(logIn(server, options(MALLORY)), /methods failed/);
  await logIn(server, options(ALICE));
});

testOn(
  MEMORY,
  "a grant with a misspelt restriction lets nobody in",
  async ({ context, errors }) => {
    await assert.rejects(logIn(await startServer(context, { authorize: () => ({ comand: "x" }) })));
    assert.match(errors.pop().message, /Did you mean "command"/);
  },
);

testOn(MEMORY, "the connection closes at the limit of attempts", async ({ context }) => {
  const [options, reasons] = watched({ maxAttempts: 3 });
  const server = await startServer(context, options);
  const after = (count) => {
    const keys = [...Array(count).fill(MALLORY), ALICE];
    const authHandler = keys.map(({ text }) => ({ type: "publickey", username: "a", key: text }));
    return logIn(server, { authHandler });
  };
  await after(2);
  await assert.rejects(after(3), /Too many authentication failures/);
  assert.equal((await until(() => reasons[0])).code, "too_many_attempts");
});

testOn(
  MEMORY,
  "login has a deadline, and those who have not logged in are few",
  async ({ context, network }) => {
    const [options, reasons] = watched({ maxUnauthenticated: 2, pingInterval: Infinity });
    const server = await startServer(context, options);
    await logIn(server);
    const slow = [await openSocket(server), await openSocket(server)];
    await assert.rejects(logIn(server));
    await network.advance(59_000);
    slow[0].write("SSH-2.0-slow\r\n");
    await network.advance(500);
    assert.deepEqual(reasons, []);
    await network.advance(1000);
    assert.deepEqual(reasons.map(({ code }) => code), ["timeout", "timeout"]);
    await logIn(server);
  },
);

testOn(
  MEMORY,
  "a client that answers pings stays, and one that is cut off goes",
  async ({ context, network }) => {
    const [options, reasons] = watched();
    const client = await logIn(await startServer(context, options));
    for (let step = 0; step < 20; step++) await network.advance(15_000);
    assert.deepEqual(reasons, []);
    client.socket.wsi.pause();
    await network.advance(130_000);
    assert.match(reasons[0].message, /pingInterval/);
  },
);

testOn(MEMORY, "a first line that is not SSH 2.0 is a protocol error", async ({ context }) => {
  const [options, reasons] = watched();
  const server = await startServer(context, options);
  for (
    const text of [
      "GET / HTTP/1.1\r\n",
      "SSH-1.5-old\n",
      "x".repeat(255),
      "SSH-2.0-a\r\n" + "\x7f".repeat(9),
    ]
  ) {
    (await openSocket(server)).write(text);
    assert.equal((await until(() => reasons.pop())).code, "protocol_error");
  }
});

testOn(MEMORY, "a channel cannot be opened before login", async ({ context }) => {
  const [options, reasons] = watched({ open: () => assert.fail("It opened.") });
  const server = await startServer(context, options);
  const client = new ssh2.Client().on("error", () => {});
  const authHandler = () => client._protocol.session(0, 1000, 1000);
  client.connect({ sock: await openSocket(server), username: "a", authHandler, readyTimeout: 0 });
  assert.match((await until(() => reasons[0])).message, /before login/);
});

testOn(MEMORY, "sessions are limited, and what has no handler is refused", async ({ context }) => {
  const client = await logIn(
    await startServer(context, {
      maxSessions: 5,
      exec: (s, command) => command !== "no" && echo(s),
    }),
  );
  await assert.rejects(open(client, "shell", false));
  await assert.rejects(open(client, "subsys", "sftp"));
  await assert.rejects(open(client, "exec", "no"));
  await assert.rejects(open(client, "forwardOut", "a", 1, "b", 2), /no forwarding/);
  // This client leaves the three refused ones open.
  const first = await open(client, "exec", "1");
  await open(client, "exec", "2");
  await assert.rejects(open(client, "exec", "3"), /too many sessions/);
  await first.end().done;
  assert.equal((await exec(client, "4")).status, 0);
});

testOn(
  MEMORY,
  "a handler that throws ends its own session, and shows nothing of why",
  async ({ context, errors }) => {
    const handler = (session, command) =>
      command === "ok" ? echo(session) : Promise.reject(new Error("secret"));
    const client = await logIn(
      await startServer(context, { exec: handler, pty: () => Promise.resolve(false) }),
    );
    const other = await open(client, "exec", "ok");
    const { status, stderr } = await exec(client, "bad");
    assert.deepEqual([status, /secret/.test(stderr), errors.pop().message], [1, false, "secret"]);
    await assert.rejects(exec(client, "ok", { pty: true }));
    assert.match(errors.pop().message, /must answer at once/);
    assert.equal((await other.end("fine").done).stdout, "fine");
  },
);

testOn(
  MEMORY,
  "a client that does not read holds the handler back",
  async ({ context, network }) => {
    let sent = 0;
    const server = await startServer(context, {
      async exec(session) {
        for (; sent < 8e6; await session.ready) sent += 50_000, session.send("x".repeat(50_000));
      },
    });
    const stream = await open(await logIn(server), "exec", "yes");
    stream.pause();
    await until(() => sent > 2 ** 21);
    for (let turn = 0; turn < 50; turn++) await network.idle();
    assert.ok(sent < 5e6, `${sent} bytes were sent`);
    assert.equal((await stream.resume().done).stdout.length, 8e6);
  },
);

testOn(
  MEMORY,
  "a handler that does not read holds back its own session alone",
  async ({ context, network }) => {
    const go = Promise.withResolvers();
    const server = await startServer(context, {
      async exec(session, command) {
        if (command === "late") await go.promise;
        session.send(String((await new Response(session.readable).bytes()).length));
      },
    });
    const client = await logIn(server);
    const stream = await open(client, "exec", "late");
    stream.end(Buffer.alloc(6e6));
    assert.equal((await exec(client, "now", { input: "abc" })).stdout, "3");
    await network.idle();
    assert.equal(stream.outgoing.window, 0);
    go.resolve();
    assert.equal((await stream.done).stdout, "6000000");
  },
);

testOn(MEMORY, "data beyond the window is a protocol error", async ({ context }) => {
  const [options, reasons] = watched({ exec: () => new Promise(() => {}) });
  const stream = await open(await logIn(await startServer(context, options)), "exec", "x");
  stream.outgoing.window = 3e6;
  stream.write(Buffer.alloc(3e6));
  assert.match((await until(() => reasons[0])).message, /overran its window/);
});

testOn(
  MEMORY,
  "a handler that ignores congestion loses its session at maxBuffered",
  async ({ context }) => {
    context.log.level = "silent";
    const results = new Set();
    const server = await startServer(context, {
      maxBuffered: 1e6,
      exec(session) {
        for (let count = 0; count < 20; count++) results.add(session.send(new Uint8Array(1e5)));
      },
    });
    await exec(await logIn(server), "x").catch(() => {});
    assert.deepEqual([...results], ["ok", "congested", "refused"]);
  },
);

testOn(
  MEMORY,
  "a shutdown drops idle clients and waits for a running command",
  async ({ context }) => {
    const server = await startServer(context, { exec: echo });
    const [idle, busy] = [await logIn(server), await logIn(server)];
    const stream = await open(busy, "exec", "cat");
    const closed = server.close();
    await idle.ended;
    await assert.rejects(open(busy, "exec", "more"));
    assert.deepEqual(await stream.end("last").done, { stdout: "last", stderr: "", status: 0 });
    await closed;
  },
);

testOn(
  MEMORY,
  "beside another role it takes SSH, and clients that wait to be greeted",
  async ({ context, network }) => {
    const other = {
      name: "other",
      bind: () => ({ sniff: (bytes) => bytes[0] === 71, accept() {} }),
    };
    const role = ssh({ hostKey: HOST.key, authorize: () => true });
    const server = await listen({ context, port: 0, roles: [other, role], sniffTimeout: 1000 });
    await logIn(server);
    const silent = await openSocket(server);
    await network.advance(1200);
    assert.match(String(silent.read()), /^SSH-2.0-Netrole_/);
  },
);

testOn(
  MEMORY,
  "readLine edits on a terminal, and splits lines without one",
  async ({ context }) => {
    const killed = Promise.withResolvers();
    const server = await startServer(context, {
      kill: (_session, signal) => killed.resolve(signal),
      async shell(session) {
        for (let line; (line = await session.readLine({ prompt: "> " })) !== undefined;) {
          session.send(`[${line}]\n`);
          if (line === "slow") session.send(`${await killed.promise}\n`);
        }
      },
    });
    const client = await logIn(server);
    assert.equal(
      (await (await open(client, "shell", false)).end("a\r\n\nb").done).stdout,
      "[a]\n[]\n[b]\n",
    );
    const stream = await open(client, "shell", {});
    stream.write("slx\x7fow\rahead");
    await until(() => stream.result.stdout.includes("[slow]"));
    stream.write("\x03\x04");
    assert.equal((await stream.done).stdout, "> slow\r\n[slow]\r\n^C\r\nSIGINT\r\n> \r\n");
  },
);

testOn(REAL_DRIVERS, "a client's signal reaches a spawned program", async ({ context }) => {
  const args = ["-c", "echo up; exec /bin/sleep 30"];
  const server = await startServer(context, {
    exec: (session) => session.spawn("/bin/sh", { args }),
  });
  const stream = await open(await logIn(server), "exec", "x");
  await until(() => stream.result.stdout);
  stream.signal("USR1");
  assert.equal((await stream.done).status, "SIGUSR1");
}, [needs.unix()]);

testOn(
  REAL_DRIVERS,
  "a program that leaves its input unread still ends in good order",
  async ({ context }) => {
    const args = ["-c", "head -c 3; exit 2"], env = { PATH: "/usr/bin:/bin" };
    const server = await startServer(context, {
      exec: (session) => session.spawn("/bin/sh", { args, env }),
    });
    const result = await exec(await logIn(server), "x", { input: "a".repeat(5e6) });
    assert.deepEqual(result, { stdout: "aaa", stderr: "", status: 2 });
  },
  [needs.unix()],
);

testOn(
  MEMORY,
  "a subsystem may use streams, open may refuse, and a client may be sent away",
  async ({ context }) => {
    const seen = [];
    const server = await startServer(context, {
      open: (session) => seen.push(session) === 1,
      subsystem(session, name) {
        session.send(`${name}:`);
        return session.readable.pipeTo(session.writable);
      },
    });
    const client = await logIn(server);
    assert.equal((await (await open(client, "subsys", "echo")).end("hi").done).stdout, "echo:hi");
    await assert.rejects(open(client, "subsys", "echo"), /session is refused/);
    // This client shows no words for an orderly end, so they are taken from its parser.
    const told = Promise.withResolvers();
    client._protocol._handlers.DISCONNECT = (_protocol, ...said) => told.resolve(said);
    seen[0].client.disconnect("Goodbye");
    assert.deepEqual(await told.promise, [11, "Goodbye"]);
  },
);

testOn(MEMORY, "input that is cut off is not taken for the whole", async ({ context }) => {
  const seen = [];
  const server = await startServer(context, {
    async exec(session, command) {
      try {
        if (command === "upload") await session.readable.pipeTo(new WritableStream());
        else for (let line; (line = await session.readLine()) !== undefined;) seen.push(line);
        seen.push("end");
      } catch (error) {
        seen.push(error.code);
        throw error;
      }
    },
  });
  for (const [command, expected] of [["upload", ["truncated"]], ["lines", ["one", "end"]]]) {
    const client = await logIn(server), stream = await open(client, "exec", command);
    await new Promise((resolve) => stream.write("one\nhalf of tw", resolve));
    client.end();
    await until(() => seen.length >= expected.length);
    assert.deepEqual(seen.splice(0), expected);
  }
});

testOn(MEMORY, "a session that open has ended runs no command", async ({ context }) => {
  const server = await startServer(context, {
    open: (session) => (session.sendError("Closed today"), session.exit(75)),
    exec: () => assert.fail("It ran."),
  });
  const result = await exec(await logIn(server), "x");
  assert.deepEqual(result, { stdout: "", stderr: "Closed today", status: 75 });
});

testOn(MEMORY, "a command or a variable that is not UTF-8 is refused", async ({ context }) => {
  const seen = [];
  const client = await logIn(
    await startServer(context, {
      env: (_session, _name, value) => void seen.push(value),
      exec: (_session, command) => void seen.push(command),
    }),
  );
  await assert.rejects(open(client, "shell", false));
  for (const text of [Buffer.from("café", "latin1"), "a\0b", "café"]) {
    sendMessage(client, Message.CHANNEL_REQUEST, encode(0, "env", false, "LANG", text));
    sendMessage(client, Message.CHANNEL_REQUEST, encode(0, "exec", false, text));
  }
  await until(() => seen.length >= 2);
  assert.deepEqual(seen, ["café", "café"]);
});

Deno.test("bad options are refused by name", () => {
  const hostKey = HOST.key;
  assert.throws(() => ssh({ hostKey, acceptEnv: ["TZ EDITOR"] }), /"acceptEnv"/);
  assert.throws(() => systemShell({ shell: "/no/such/shell" }), /no shell at/);
  assert.throws(() => ssh({}), /"hostKey" is needed/);
  assert.throws(() => ssh({ hostKey: [hostKey, ALICE.key] }), /one for each type/);
  assert.throws(() => ssh({ hostKey, serverString: "SSH-2.0-a\r\nb" }), /"serverString"/);
  assert.throws(() => ssh({ hostKey, banner: "x".repeat(40_000) }), /"banner"/);
});
