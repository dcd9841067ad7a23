import { Buffer } from "node:buffer";
import { fieldsOf, rawMessage, rawPair, u32 } from "../../support/dbus.ts";
import { size, watch, whole } from "../trial.ts";

const CHILD = '<node name="child"/>'.padEnd(64);

export default {
  "dbus: Containers in a received message": size(/protocol_error.*containers/, async (n, tools) => {
    const { raw, service } = await rawPair(tools.context);
    let count;
    await service.subscribe({}, ({ args }) => void (count = 1 + args[0].length));
    const closed = watch(service.closed.then(({ code, message }) => `${code}: ${message}`));
    // The header's fields are one array. The body is another, of empty ones.
    const fields = fieldsOf("Tick", "aau"), arrays = n - 1;
    const body = Buffer.concat([u32(4 * (arrays - 1))], 4 * arrays);
    raw.send(rawMessage({ fields, body }));
    await tools.network.idle();
    return closed() ?? whole(count, arrays);
  }, { far: 2 }),
  "dbus: Introspection data": size(/over 16 MiB/, async (n, { context }) => {
    const { raw, service } = await rawPair(context);
    const asking = service.introspect({ path: "/" }), count = Math.floor(n / CHILD.length) - 1;
    const xml = `<node>${CHILD.repeat(count)}</node>`.padEnd(n);
    const body = Buffer.concat([u32(n), Buffer.from(`${xml}\0`)]);
    raw.send(rawMessage({ type: 2, fields: [[5, "u", 1], [8, "g", "s"]], body }));
    return whole((await asking).children.length, count);
  }, { far: 2 }),
};
