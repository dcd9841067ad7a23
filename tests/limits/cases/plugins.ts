import { createClient } from "@netrole/fetch";
import { connect } from "@netrole/ws";
import { serveBuiltIns } from "../../support/plugin_site.ts";
import { SERVED, size } from "../trial.ts";

async function open(protocol, query, { context }) {
  const { host } = await serveBuiltIns(context);
  return connect(`ws://${host}/${query}`, { context, protocols: [protocol], message() {} });
}

const message = (protocol) =>
  size(/^1009$/, async (n, tools) => {
    let code;
    const socket = await open(protocol, "", tools);
    socket.closed.then((it) => code = it.code);
    socket.send("x".repeat(n));
    await tools.network.idle();
    return code ?? SERVED;
  });

export default {
  "server: A message to the counter plugin": message("dumb-increment-protocol"),
  "server: A message to the mirror plugin": message("lws-mirror-protocol"),
  "server: Characters in a mirror's name": size(/400/, async (n, tools) => {
    await open("lws-mirror-protocol", `?mirror=${"a".repeat(n)}`, tools);
    return SERVED;
  }),
  "server: A field of protocol-post-demo": size(/^413$/, async (n, { context }) => {
    const url = new URL("formtest", await serveBuiltIns(context));
    const body = new URLSearchParams({ text: "a".repeat(n) });
    const response = await createClient({ context }).fetch(url, { method: "POST", body });
    await response.bytes();
    return response.ok ? SERVED : response.status;
  }),
};
