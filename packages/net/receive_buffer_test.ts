import assert from "node:assert/strict";
import { REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { ca, identity, testLibssl } from "../../tests/support/tls.ts";
import { listen } from "./mod.ts";

async function outlastsTransfer(context, serverTls, clientTls) {
  let tried = false;
  const role = {
    name: "test",
    data(wsi, bytes) {
      const { length } = bytes;
      wsi.write(bytes);
      try {
        if (!tried) bytes.buffer.transfer();
      } catch (error) {
        assert.ok(error instanceof TypeError);
      }
      tried = true;
      return Math.min(length, bytes.length);
    },
  };
  const roles = [{ name: "test", bind: () => ({ accept: (wsi) => wsi.become(role) }) }];
  const { port } = await listen({ context, port: 0, roles, tls: serverTls });
  const dial = () => Peer.dial({ context, port, tls: clientTls });
  const [first, second] = [await dial(), await dial()];
  first.send("mine");
  await until(() => tried);
  second.send("still here");
  assert.equal(await second.readThrough("still here"), "still here");
}

const NAME = "a handler that transfers the bytes it was lent harms no other connection";
testOn(REAL_DRIVERS, NAME, ({ context }) => outlastsTransfer(context));
testLibssl(NAME, ({ context }) => outlastsTransfer(context, identity, { ca }), ["linux"]);
