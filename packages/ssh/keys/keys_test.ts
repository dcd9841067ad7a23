import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs, { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { scratch } from "../../../tests/support/processes.ts";
import { ALICE, HOST, makeKey, makeRsaKey } from "../../../tests/support/ssh.ts";
import { authorizedKeys, loadHostKey } from "../mod.ts";
import { encode } from "../wire.ts";
import { readPublicKey, verifySignature } from "./public_key.ts";

function ask(authorize, { key = ALICE.key, hostname = "192.0.2.7", warnings = [] } = {}) {
  const context = { date: () => Date.UTC(2030, 5, 15), log: { warn: (it) => warnings.push(it) } };
  return authorize({ key, user: "a", client: { context, remoteAddress: { hostname } } });
}

const withOptions = (options) => authorizedKeys({ text: `${options} ${ALICE.line} a "comment` });

Deno.test("options that are enforced become the grant", () => {
  assert.deepEqual(ask(withOptions('Restrict,command="echo \\"a, b\\"",environment="A=b c"')), {
    command: 'echo "a, b"',
    pty: false,
    env: { A: "b c" },
  });
  assert.equal(ask(withOptions("restrict,pty")).pty, true);
  assert.equal(ask(withOptions('no-pty,no-X11-forwarding,permitopen="a:1"')).pty, false);
  assert.equal(ask(withOptions(""), { key: HOST.key }), false);
});

Deno.test("from and expiry-time decide whether a line counts", () => {
  for (
    const [options, allowed, hostname] of [
      ['from="192.0.2.0/24"', true],
      ['from="192.0.2.0/24"', true, "::ffff:192.0.2.7"],
      ['from="10.*,192.0.2.?"', true],
      ['from="*,!192.0.2.7"', false],
      ['from="!10.0.0.1"', false],
      ['from="2001:DB8::/32"', true, "2001:db8::1"],
      ['from="2001:db8::/32"', false],
      ['expiry-time="20300620"', true],
      ['expiry-time="203006142359Z"', false],
      ['expiry-time="203006150001UTC"', true],
    ]
  ) {
    const authorize = withOptions(options);
    assert.deepEqual([options, authorize.warnings, !!ask(authorize, { hostname })], [
      options,
      [],
      allowed,
    ]);
  }
});

Deno.test("a restriction that is not enforced, or is malformed, refuses the key", () => {
  for (
    const options of [
      "cert-authority",
      'principals="a"',
      "verify-required",
      "no-ptty",
      'from="*,!*.example.com"',
      'from=""',
      'from="192.0.2.9/24"',
      "command=ls",
      'command="ls',
      'command="a",command="b"',
      'expiry-time="soon"',
      'expiry-time="20301399"',
      "no-pty, no-user-rc",
      'no-pty command="ls"',
    ]
  ) {
    const authorize = withOptions(options);
    assert.deepEqual([options, ask(authorize), authorize.warnings.length], [options, false, 1]);
  }
  assert.match(authorizedKeys({ text: `#\n${makeRsaKey(1024).line}` }).warnings[0], /:2: .*2048/);
});

Deno.test("a file gives the same keys however it was saved, and changes apply at once", () => {
  using folder = scratch();
  const path = `${folder.path}/keys`;
  const text = `\ufeff# Keys\r\n\r\n  ${HOST.line}\r\n\t${ALICE.line.replace(" ", "\t")} é`;
  for (const encoding of ["utf8", "utf16le"]) {
    writeFileSync(path, Buffer.from(text, encoding), { mode: 0o600 });
    const { fingerprints, warnings } = authorizedKeys(path);
    assert.deepEqual([fingerprints, warnings], [[HOST.key.fingerprint, ALICE.key.fingerprint], []]);
  }
  const authorize = authorizedKeys(path), warnings = [];
  assert.ok(ask(authorize));
  writeFileSync(path, `#${ALICE.line}`);
  assert.equal(ask(authorize), false);
  writeFileSync(path, ALICE.line);
  assert.ok(ask(authorize));
  rmSync(path);
  assert.equal(ask(authorize, { warnings }), false);
  assert.match(warnings[0], /Nobody can log in/);
});

Deno.test("a lone CR ends a line only in a file that has no LF", () => {
  const text = `no-pty ${HOST.line} comment\r${ALICE.line}`;
  assert.equal(authorizedKeys({ text }).fingerprints.length, 2);
  assert.deepEqual(authorizedKeys({ text: `${text}\n` }).fingerprints, [HOST.key.fingerprint]);
});

testWith([needs.unix()], "a host key that others may read or change is refused", async () => {
  using folder = scratch();
  const path = `${folder.path}/key`, { line } = await loadHostKey(path);
  for (const mode of [0o644, 0o620]) {
    chmodSync(path, mode);
    await assert.rejects(loadHostKey(path), /chmod 600/);
  }
  chmodSync(path, 0o440);
  assert.equal((await loadHostKey(path)).line, line);
});

testWith([needs.unix()], "a host key is made without links, but never over one", async () => {
  using folder = scratch();
  const path = `${folder.path}/key`, { linkSync } = fs;
  fs.symlinkSync(`${folder.path}/unmounted/key`, path);
  await assert.rejects(loadHostKey(path), { code: "storage" });
  assert.ok(fs.lstatSync(path).isSymbolicLink());
  fs.unlinkSync(path);
  let refused = 0;
  fs.linkSync = () => {
    throw Object.assign(new Error(`No links, ${++refused}`), { code: "EPERM" });
  };
  await loadHostKey(path).finally(() => fs.linkSync = linkSync);
  const made = [refused, readdirSync(folder.path), statSync(path).mode & 0o777];
  assert.deepEqual(made, [1, ["key"], 0o600]);
});

testWith([needs.unix()], "a file that anyone may write to is refused", () => {
  using folder = scratch();
  writeFileSync(`${folder.path}/keys`, ALICE.line);
  chmodSync(`${folder.path}/keys`, 0o666);
  assert.throws(() => authorizedKeys(`${folder.path}/keys`), /chmod o-w/);
});

Deno.test("random text before a key never throws, and random bytes are no key", () => {
  const piece = fc.constantFrom(
    '"',
    "\\",
    ",",
    " ",
    "=",
    "command",
    "from",
    "no-pty",
    "*",
    "!",
    "x",
  );
  fc.assert(
    fc.property(fc.array(piece), fc.uint8Array(), (pieces, bytes) => {
      const { fingerprints, warnings } = withOptions(pieces.join(""));
      assert.equal(fingerprints.length + warnings.length, 1);
      assert.equal(typeof readPublicKey(bytes), "string");
    }),
    { seed: 22, numRuns: 500 },
  );
});

testWith(
  [needs.unix()],
  "a host key is made once, with mode 0600 and nothing left beside it",
  async () => {
    using folder = scratch();
    const path = `${folder.path}/etc/key`;
    const { line } = await loadHostKey(path);
    assert.equal(statSync(path).mode & 0o777, 0o600);
    assert.deepEqual(readdirSync(`${folder.path}/etc`), ["key"]);
    writeFileSync(path, `\ufeff${readFileSync(path, "utf8").replaceAll("\n", " \r\n")}`);
    assert.equal((await loadHostKey(path)).line, line);
  },
);

Deno.test("a host key that cannot be used is named, and never replaced", async () => {
  using folder = scratch();
  const path = `${folder.path}/key`;
  for (const text of ["", ALICE.line, ALICE.text.slice(0, 200)]) {
    writeFileSync(path, text);
    await assert.rejects(loadHostKey(path), { name: "HostKeyError", code: "invalid_key" });
    assert.equal(readFileSync(path, "utf8"), text);
  }
  const failing = { load() {}, store: () => Promise.reject(new Error("full")) };
  await assert.rejects(loadHostKey(failing), { code: "storage" });
});

Deno.test("a generated key reads back, even one that starts with a zero", async () => {
  let made;
  do made = await makeKey(); while (made.key.blob.at(-32) !== 0);
  assert.equal((await loadHostKey({ load: () => made.text, store: assert.fail })).line, made.line);
});

Deno.test("an ECDSA signature with an empty number is merely wrong", () => {
  const type = "ecdsa-sha2-nistp256";
  const key = { type, blob: encode(type, "nistp256", Buffer.alloc(65, 4)) };
  assert.equal(verifySignature(key, type, Buffer.of(1), encode(type, encode("a", ""))), false);
});
