import { connect, serve } from "@netrole/mqtt";
import { memoryStore } from "../../support/mqtt.ts";
import { SERVED, size, times } from "../trial.ts";

const PIECE = new Uint8Array(64 * 1024);

export default {
  "mqtt: Bytes that wait for the store": size(/^paused$/, async (n, { context, network }) => {
    let read = 0;
    const store = memoryStore(), count = Math.floor(n / PIECE.length);
    await serve({ context, port: 1883, store, authorizePublish: () => (read++, true) });
    const client = await connect("mqtt://127.0.0.1", { context });
    const publish = (index) => client.publish(`t${index}`, PIECE, { retain: true });
    // The first message is in the commit that stalls, and the rest wait behind it.
    store.manual = true;
    await publish("first");
    await network.idle();
    const sent = Promise.all(times(count, publish));
    await network.idle();
    const outcome = read > count ? SERVED : "paused";
    store.manual = false;
    store.finish();
    await sent;
    await network.idle();
    return read > count ? outcome : "it did not read again";
  }, { far: 2, slack: 2 * PIECE.length }),
};
