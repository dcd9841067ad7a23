// Only a real Unix socket carries descriptors, so these cases run on the Linux driver.

import { createContext } from "@netrole/net";
import { passDescriptors } from "@netrole/net/internal";
import { countedFile, fieldsOf, pair, rawMessage, rawPair, THING } from "../../support/dbus.ts";
import { until } from "../../support/drivers.ts";
import { needs } from "../../support/needs.ts";
import { never, SERVED, size, times, watch, whole } from "../trial.ts";

export const missing = [needs.linux()];

const BATCH = 64;

/** A case whose `attempt(load, context, fd)` has a descriptor to pass. */
const passing = (refusal, attempt) =>
  size(refusal, async (load) => {
    using file = countedFile();
    const context = createContext({ driver: "linux", logLevel: "silent" });
    try {
      return await attempt(load, context, file.fd);
    } finally {
      await context.close({ timeout: 0 });
    }
  }, { far: 4 });

/** `count` of `fd`, in lists that each fit a message. */
const batches = (count, fd) =>
  times(
    Math.ceil(count / BATCH),
    (index) => Array(Math.min(BATCH, count - index * BATCH)).fill(fd),
  );

const message = (signature, value) => ({ ...THING, member: "Take", signature, args: [value] });

const offer = (service, handler) =>
  service.export(THING.path, { name: THING.interface, methods: { Take: { in: "ah", handler } } });

export default {
  "dbus: Descriptors on loan": passing(/handlers already held/, async (n, context, fd) => {
    const { client, service } = await pair(context), held = [];
    offer(service, ([list]) => (held.push(...list), never()));
    for (const list of batches(n, fd)) {
      watch(client.call(message("ah", list)));
      await client.introspect({ path: "/" });
    }
    return whole(new Set(held.map((descriptor) => descriptor.fd)).size, n);
  }),
  "dbus: Descriptors in a message": passing(
    /invalid_argument.*can carry/,
    async (n, context, fd) => {
      const { client, service } = await pair(context);
      let open;
      offer(service, ([list]) => void (open = list.filter(({ closed }) => !closed).length));
      await client.call(message("ah", Array(n).fill(fd)));
      return whole(open, n);
    },
  ),
  "dbus: Descriptors that wait to be sent": passing(/not keeping up/, async (n, context, fd) => {
    const { raw, service } = await rawPair(context);
    raw.wsi.pause();
    // This fills the socket, so that all after it waits.
    service.emit(message("ay", new Uint8Array(16 * 2 ** 20)));
    for (const list of batches(n, fd)) service.emit(message("ah", list));
    return SERVED;
  }),
  "dbus: Descriptors ahead of their message": passing(
    /overflow.*claimed/,
    async (n, context, fd) => {
      const { raw, service } = await rawPair(context), channel = passDescriptors(raw.wsi);
      let outcome;
      await service.subscribe({}, () => void (outcome = SERVED));
      service.closed.then(({ code, message }) => outcome = `${code}: ${message}`);
      const bytes = rawMessage({ fields: fieldsOf("Tick", "", [9, "u", n]) });
      const lists = batches(n, fd);
      for (const [at, list] of lists.entries()) {
        channel.attach(list);
        raw.send(bytes.subarray(at, at + 1));
        await until(() => outcome || raw.wsi.buffered === 0);
      }
      raw.send(bytes.subarray(lists.length));
      return await until(() => outcome);
    },
  ),
};
