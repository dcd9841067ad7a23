import assert from "node:assert/strict";
import { testWith } from "../../tests/support/needs.ts";
import { script } from "../../tests/support/processes.ts";
import { needsLibssl } from "../../tests/support/tls.ts";
import { SslConnection, SslContext } from "./internal.ts";

const CLIENT = {
  server: false,
  chain: [],
  verify: "none",
  minVersion: "TLSv1.2",
  maxVersion: "TLSv1.3",
};

testWith([needsLibssl()], "a freed context makes no session, and can be freed again", () => {
  const context = new SslContext(CLIENT);
  context.free();
  assert.throws(() => new SslConnection(context.pointer, false, {}), /cannot make a session/);
  context.free();
});

testWith(
  [needsLibssl()],
  "OpenSSL works until the process has gone, as workers may be using it",
  async () => {
    // Exit handlers run last first, so this one sees what OpenSSL's would leave.
    const source = `
    import { SslContext } from "@netrole/sys/internal";
    const libc = Deno.dlopen("libc.so.6", {
      on_exit: { parameters: ["pointer", "pointer"], result: "i32" },
      exit: { parameters: ["i32"], result: "void" },
      _exit: { parameters: ["i32"], result: "void" },
    }).symbols;
    const use = () => new SslContext(${JSON.stringify(CLIENT)}).free();
    const last = new Deno.UnsafeCallback({ parameters: [], result: "void" }, () => {
      use();
      libc._exit(7);
    });
    libc.on_exit(last.pointer, null);
    use();
    libc.exit(0);`;
    await using child = script(source);
    assert.deepEqual(await child.exited, { code: 7, stdout: "", stderr: "" });
  },
);
