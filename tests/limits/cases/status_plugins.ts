import { connect } from "@netrole/ws";
import { handshake } from "../../support/frames.ts";
import { serveBuiltIns } from "../../support/plugin_site.ts";
import { scratch } from "../../support/processes.ts";
import { SERVED, size, times, whole } from "../trial.ts";

/** Messages whose frames fill a paused peer's one last read, and then its in-memory connection. */
const FILLING = [65_532, 65_532];

/** A peer that has shaken hands with a plugin. */
const join = ({ port }, protocol, { say }) =>
  say({ port: Number(port) }, handshake({ "Sec-WebSocket-Protocol": protocol }));

export default {
  "server: Unsent bytes of a mirror's client": size(/^dropped$/, async (n, tools) => {
    const { context, network } = tools;
    const url = await serveBuiltIns(context);
    const stuck = await join(url, "lws-mirror-protocol", tools);
    stuck.wsi.pause();
    let last;
    const options = { context, protocols: ["lws-mirror-protocol"], compression: false };
    const message = (_, data) => void (last = data);
    const sender = await connect(`ws://${url.host}`, { ...options, message });
    for (const length of [...FILLING, n]) {
      sender.send(new Uint8Array(length));
      await network.idle();
    }
    sender.send("next");
    await network.idle();
    if (last === "next") return SERVED;
    await network.advance(2990);
    if (last === "next") return "dropped early";
    await network.advance(10);
    stuck.wsi.resume();
    await network.idle();
    return last === "next" && stuck.reason ? "dropped" : "the room still waits";
  }, { far: 8, slack: 16 }),
  "server: Clients that lws-status lists": size(/^only counted$/, async (n, tools) => {
    const url = await serveBuiltIns(tools.context);
    const options = { context: tools.context, protocols: ["lws-status"], compression: false };
    const socket = await connect(`ws://${url.host}`, options);
    const others = await Promise.all(times(n - 1, () => join(url, "lws-status", tools)));
    for (const { wsi } of others) wsi.pause();
    await tools.network.advance(1000);
    const { wsi, conns } = JSON.parse((await socket[Symbol.asyncIterator]().next()).value);
    if (Number(wsi) !== n) return `${wsi} counted`;
    return conns.length < n ? "only counted" : SERVED;
  }, { far: 4 }),
  "server: A file in lws-server-status": size(/^cut$/, async (n, { context, network }) => {
    using folder = scratch();
    const filepath = `${folder.path}/file`;
    Deno.writeTextFileSync(filepath, "a".repeat(n));
    const { host } = await serveBuiltIns(context, { filepath });
    const socket = await connect(`ws://${host}`, { context, protocols: ["lws-server-status"] });
    await network.advance(1);
    const [{ val }] = JSON.parse((await socket[Symbol.asyncIterator]().next()).value).files;
    return /^a+$/.test(val) && val.length < n ? "cut" : whole(val.length, n);
  }),
};
