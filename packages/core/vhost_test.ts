import assert from "node:assert/strict";
import { listen } from "@netrole/net";
import { simulate } from "../../tests/support/scripted.ts";

function protocol(name, log) {
  return {
    name,
    init: (vhost, options) => (log.push(`init ${name} ${vhost.name}`), { options }),
    destroy: async (_shared, vhost) => void log.push(await `destroy ${name} ${vhost.name}`),
  };
}

simulate("a protocol has its own state and options on each vhost", ({ context }) => {
  const log = [];
  const chat = protocol("chat", log);
  const shop = context.createVhost({ name: "shop", protocolOptions: { chat: { rooms: 3 } } });
  assert.equal(shop.bind(chat), shop.bind(chat));
  assert.deepEqual(shop.bind(chat).shared, { options: { rooms: 3 } });
  assert.deepEqual(context.vhost.bind(chat).shared, { options: {} });
  assert.deepEqual(log, ["init chat shop", "init chat default"]);
  assert.deepEqual(shop.bind(protocol("constructor", log)).shared, { options: {} });
});

simulate("an init that throws is tried again, and is never destroyed", async ({ context }) => {
  const broken = {
    init: () => assert.fail("no database"),
    destroy: () => assert.fail("destroyed"),
  };
  for (const _ of [1, 2]) assert.throws(() => context.vhost.bind(broken), /no database/);
  await context.close();
});

simulate("protocols are destroyed once, last first, after the last connection", async (t) => {
  const log = [];
  const shop = t.context.createVhost({ name: "shop" });
  t.context.vhost.bind(protocol("a", log));
  shop.bind(protocol("b", log));
  shop.bind({ destroy: () => Promise.reject(new Error("stuck")) });
  shop.bind(protocol("c", log));
  log.length = 0;
  t.open({ handlers: { drain: (wsi) => wsi.abort(), closed: () => log.push("closed") } });
  await t.context.close();
  await shop.destroy();
  assert.deepEqual(log, ["closed", "destroy c shop", "destroy b shop", "destroy a default"]);
  assert.deepEqual(t.errors.splice(0).map(({ message }) => message), ["stuck"]);
});

simulate("a listener destroys its own vhost, and leaves one that it was given", async (t) => {
  const log = [];
  const bind = (site) => (site.vhost.bind(protocol("p", log)), { accept() {} });
  const settings = { context: t.context, port: 0, roles: [{ name: "p", bind }] };
  await (await listen(settings)).close();
  await (await listen({ ...settings, vhost: t.context.createVhost({ name: "shop" }) })).close();
  assert.deepEqual(log, ["init p default", "destroy p default", "init p shop"]);
});

simulate("a broadcast reaches one protocol's connections on one vhost", ({ context, errors }) => {
  const [chat, news] = [{}, {}];
  const got = [];
  const join = (
    vhost,
    protocol,
    name,
    deliver = ({ data }) => void got.push(`${name} ${data}`),
  ) => {
    const member = { deliver };
    vhost.bind(protocol).connections.add(member);
    return member;
  };
  const sender = join(context.vhost, chat, "sender");
  join(context.vhost, chat, "broken", () => assert.fail("thrown"));
  join(context.vhost, chat, "reader");
  join(context.vhost, news, "other protocol");
  join(context.createVhost(), chat, "other vhost");
  assert.equal(context.vhost.bind(chat).broadcast("hi", { except: sender }), 1);
  assert.deepEqual([got, errors.splice(0).length], [["reader hi"], 1]);
});

simulate("each vhost has its own topics and its own limit on them", ({ context }) => {
  const small = context.createVhost({ maxSubscriptions: 1 });
  const member = { deliver() {} };
  small.topics.subscribe(member, "a");
  assert.throws(() => small.topics.subscribe(member, "b"), { code: "too_many_subscriptions" });
  assert.equal(context.vhost.topics.publish("a", "x"), 0);
  assert.throws(() => context.createVhost({ nmae: "x" }), /Did you mean "name"/);
});
