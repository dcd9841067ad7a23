import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import ssh2 from "ssh2";
import { authorizedKeys, loadHostKey } from "@netrole/ssh";
import { LineEditor } from "../../../packages/ssh/session/line_editor.ts";
import { ALICE, openSocket, startServer } from "../../support/ssh.ts";
import { pieces } from "../harness.ts";
import { be, join, pack, unpack } from "../random.ts";
import { simulated } from "../simulation.ts";
import { HOSTS } from "./net.ts";

const text = (r, words) => r.sized(4, r.word(words));
const word = (r, ...values) => be(4, r.number(...values));

/** A key's type, and its blob. */
function key(r) {
  const [type, ...fields] = r.pick(
    () => ["ssh-ed25519", r.bytes(32, 32)],
    () => ["ssh-rsa", [1, 0, 1], [0, 0xc1, r.bytes(254, 254), 1]],
    () => ["ecdsa-sha2-nistp256", "nistp256", [4, r.bytes(64, 64)]],
  );
  return [type, join([type, ...fields].map((it) => r.sized(4, it)))];
}

function login(r) {
  const [type, blob] = key(r),
    algorithm = text(r, type.replace("ssh-rsa", "rsa-sha2-256")),
    signed = r.below(2);
  const signature = r.sized(4, [
    algorithm,
    r.sized(4, r.pick(r.bytes(64, 64), [r.sized(4, r.bytes(33)), r.sized(4, r.bytes(33))])),
  ]);
  const method = r.pick(text(r, "none|password"), [
    text(r, "publickey"),
    signed,
    algorithm,
    r.sized(4, blob),
    signed > 0 && signature,
  ]);
  return r.part(
    r.chance(0.8)
      ? [50, text(r, "alice|"), text(r, "ssh-connection"), method]
      : [r.pick(1, 2, 3, 4, 5, 7, 60, 80), text(r, "ssh-userauth"), r.bytes(9)],
  );
}

function channels(r) {
  const id = () => word(r, 0, 0, 0, 0, 0, 1), size = () => r.some(4, 4, () => word(r, 0, 80));
  const open = () => [
    90,
    text(r, "session|session|direct-tcpip"),
    word(r, 5),
    word(r, 0, 9, 65_536),
    word(r, 1, 32_768),
  ];
  const request = (name, ...fields) => () => [98, id(), text(r, name), r.below(2), fields];
  const data = () => [94, id(), text(r, "a|a\r|\x1b[A|\x03|\x04")];
  const next = () =>
    r.part(r.pick(
      request(
        "pty-req",
        text(r, "xterm"),
        size(),
        r.sized(4, [r.some(0, 3, () => [r.below(170), word(r, 1)]), 0]),
      ),
      request("env", text(r, "LANG|__proto__"), text(r, "C")),
      request("exec|subsystem|signal", text(r, "a|INT")),
      request("shell|shell|eow@openssh.com"),
      request("window-change", size()),
      ...[open, data, data, [93, id(), word(r, 1, 999)], [95, id(), word(r, 1), text(r, "a")]],
      r.pick([r.pick(96, 97, 99, 100), id()], [80, text(r, "tcpip-forward"), 1], [
        r.pick(81, 82, 91, 92),
        r.bytes(9),
      ]),
    ));
  return pack([
    [90, text(r, "session"), word(r, 1), word(r, 999), word(r, 999)],
    open(),
    ...r.some(1, 10, next),
  ]);
}

/** Has ssh2 exchange keys, and log in if `loggedIn`, and then seals the input's messages. */
const sealed = (loggedIn) =>
  simulated(async (input, { context, network, until }) => {
    async function shell(session) {
      for (let line; (line = await session.readLine().catch(() => {})) !== undefined;) {
        session.send(line);
      }
    }
    const handlers = { authorize: () => true, shell, exec: shell, acceptEnv: ["*"] };
    const { port } = await startServer(context, handlers);
    const client = new ssh2.Client().on("error", () => {}),
      sock = await openSocket({ context, port });
    await new Promise((resolve) => {
      const how = loggedIn ? { privateKey: ALICE.text } : { authHandler: () => void resolve() };
      client.on("ready", resolve).connect({ sock, username: "alice", readyTimeout: 0, ...how });
    });
    const { _cipher: cipher, _decipher: decipher } = client._protocol;
    decipher._onPayload = () => {};
    for (const message of unpack(input).slice(0, 64)) {
      const packet = cipher.allocPacket(message.length);
      packet.set(message, 5);
      cipher.encrypt(packet);
      await network.idle();
    }
    sock.end();
    await until(() => sock.wsi.state === "closed");
  });

export const SSH = {
  "ssh-greeting": {
    about: "The identification line, and packets before there are keys",
    make(r) {
      const packet = (body) =>
        r.sized(4, [4 + (-(body.length + 9) & 7), body, "\0".repeat(4 + (-(body.length + 9) & 7))]);
      const lists = [
        "curve25519-sha256",
        "ssh-ed25519",
        ...["aes128-ctr", "hmac-sha2-256-etm@openssh.com", "none", ""].flatMap((it) => [it, it]),
      ];
      const exchange = [[20, r.bytes(16, 16), lists.map((it) => text(r, it)), 0, be(4, 0)], [
        30,
        r.sized(4, r.bytes(32, 32)),
      ], 21];
      return [
        r.word("SSH-2.0-a b\r\n|SSH-1.99-a\n"),
        exchange.map((it) => packet(r.slip() ? login(r) : join(it))),
      ];
    },
    run: simulated(async (input, { context, tell }) =>
      void await tell(await startServer(context), input)
    ),
  },
  "ssh-login": {
    about: "Login requests, keys and signatures",
    make: (r) => pack(r.some(1, 6, () => login(r))),
    run: sealed(false),
  },
  "ssh-channels": { about: "Channel messages after a login", make: channels, run: sealed(true) },
  "ssh-authorized-keys": {
    about: "authorized_keys and its options",
    make(r) {
      const option = () =>
        r.word(
          `restrict|no-pty|pty|command="a \\"b\\""|environment="A=b"|expiry-time="20400101Z"|from="!a*,${
            r.word(HOSTS)
          }"`,
        );
      const line = (
        [type, blob] = key(r),
      ) => [r.some(0, 3, option).join(), ` ${type} ${blob.toString("base64")}`, r.word("| a b")];
      return r.some(1, 3, () => [r.part(r.pick(line, line, "# a")), r.word("\n|\r\n")]);
    },
    run: (input) => ({ refused: authorizedKeys({ text: input.toString() }).warnings[0] }),
  },
  "ssh-host-key": {
    about: "A host's private key, spoilt as text or inside its base64",
    make(r) {
      const [first, ...rest] = ALICE.text.trim().split("\n"), last = rest.pop();
      const body = r.part(Buffer.from(rest.join(""), "base64")).toString("base64");
      return [first, body, last].map((line) => [r.part(line), r.word("\n|\r\n| \n")]);
    },
    run: async (input) => void await loadHostKey({ load: () => input, store: assert.fail }),
  },
  "ssh-line-editor": {
    about: "Keys and escape sequences; no control character gets into a line",
    make: (r) =>
      r.some(
        1,
        30,
        () =>
          r.pick(
            r.below(32),
            r.word("a| |\r|\x7f|\x1b[A|\x1b[D|\x1b[3~|\x1b[1;5C|\x1bb|\xcc\x81|\xe6\x97\xa5"),
          ),
      ),
    split: true,
    run(input, cut) {
      const editor = new LineEditor({ write() {}, columns: () => 10 }), lines = [];
      for (let piece of pieces(input, cut)) {
        while (piece.length > 0) {
          if (!editor.editing) editor.begin({ prompt: "> ", complete: () => ["aa", "ab"] });
          piece = piece.subarray(editor.feed(piece));
          if (!editor.editing) lines.push(editor.line);
        }
      }
      assert.doesNotMatch(lines.join(""), /\p{Cc}/u);
      return lines;
    },
  },
};
