import assert from "node:assert/strict";
import fc from "fast-check";
import { filterFault, FilterTree, MAX_FILTER_DEPTH } from "./topic_filter.ts";
import { Topics } from "./topics.ts";

/** MQTT 5 §4.7, as plainly as it can be put. */
function matches(filter, topic) {
  if (/^[+#]/.test(filter) && topic.startsWith("$")) return false;
  const [wanted, levels] = [filter.split("/"), topic.split("/")];
  const open = wanted.at(-1) === "#" && wanted.pop();
  const fits = open ? levels.length >= wanted.length : levels.length === wanted.length;
  return fits && wanted.every((name, at) => name === "+" || name === levels[at]);
}

function setUp(limit = Infinity) {
  const errors = [];
  return { errors, topics: new Topics(limit, (error) => errors.push(error)) };
}

function subscriber(then) {
  const got = [];
  return { got, deliver: (publication) => (got.push(publication.data), then?.(publication)) };
}

Deno.test("a message reaches each matching subscriber once, as a naive matcher would have it", () => {
  const level = fc.constantFrom("a", "b", "", "$s", "+", "#");
  const name = fc.array(level, { minLength: 1, maxLength: 3 }).map((levels) => levels.join("/"));
  const kinds = ["subscribe", "subscribeFilter", "subscribeFilter", "drop", "all", "publish"];
  const step = fc.tuple(fc.constantFrom(...kinds), fc.nat(3), name);
  const property = fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
    const { topics } = setUp();
    const people = [0, 1, 2, 3].map(() => ({ ...subscriber(), topics: [], filters: [] }));
    for (const [kind, index, name] of steps) {
      const person = people[index];
      if (kind === "subscribeFilter" && (name === "" || name.includes("#/"))) {
        assert.throws(() => topics[kind](person, name), { code: "invalid_topic" });
      } else if (kind.startsWith("subscribe")) {
        const held = kind === "subscribe" ? person.topics : person.filters;
        assert.equal(topics[kind](person, name), !held.includes(name));
        if (!held.includes(name)) held.push(name);
      } else if (kind === "drop") {
        const [topic, filter] = [person.topics.shift(), person.filters.shift()];
        assert.equal(topics.unsubscribe(person, topic ?? name), topic !== undefined);
        assert.equal(topics.unsubscribeFilter(person, filter ?? name), filter !== undefined);
      } else if (kind === "all") {
        topics.unsubscribeAll(person);
        person.topics.length = person.filters.length = 0;
      }
      const wants = people.map(({ topics, filters }) =>
        Number(topics.includes(name) || filters.some((filter) => matches(filter, name)))
      );
      const total = wants.reduce((sum, one) => sum + one);
      assert.deepEqual([topics.count(name), topics.publish(name, "x")], [total, total]);
      assert.deepEqual(people.map(({ got }) => got.splice(0).length), wants);
      assert.deepEqual(topics.subscriptions(person), {
        topics: person.topics,
        filters: person.filters,
      });
    }
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

Deno.test("filters match as in the examples of MQTT 5 §4.7", () => {
  const cases = [
    ["sport/#", "sport", true],
    ["sport/+", "sport", false],
    ["sport/+", "sport/", true],
    ["+/+", "/finance", true],
    ["+", "/finance", false],
    ["#", "$SYS/x", false],
    ["+/monitor", "$SYS/monitor", false],
    ["$SYS/#", "$SYS/x", true],
    ["Sport", "sport", false],
  ];
  for (const [filter, topic, expected] of cases) {
    const tree = new FilterTree();
    tree.set(filter, 0);
    assert.deepEqual(tree.match(topic), expected ? [0] : [], `${filter} and ${topic}`);
    tree.delete(filter);
    assert.ok(tree.empty);
  }
});

Deno.test("a topic that is deeper than any filter may be matches only an open one", () => {
  const deepest = Array(MAX_FILTER_DEPTH).fill("a").join("/");
  const tree = new FilterTree();
  tree.set(deepest, "exact");
  tree.set("a/#", "open");
  assert.deepEqual(tree.match(deepest), ["open", "exact"]);
  assert.deepEqual(tree.match(deepest + "/a".repeat(20_000)), ["open"]);
  assert.equal(filterFault(deepest), undefined);
  assert.match(filterFault(`${deepest}/a`), /more than 128 levels/);
});

Deno.test("bad topics, filters and messages are refused with the reason", () => {
  const { topics } = setUp();
  const refused = (message) => ({ name: "TopicError", code: "invalid_topic", message });
  assert.throws(() => topics.subscribeFilter({}, "a+/b"), refused(/a whole level/));
  assert.throws(() => topics.subscribeFilter({}, "#/b"), refused(/the last level/));
  assert.throws(() => topics.subscribe({}, "a".repeat(65_536)), refused(/at most 65535/));
  assert.throws(() => topics.publish(5, "x"), refused(/must be a string/));
  assert.throws(() => topics.publish("a", {}), { code: "invalid_argument" });
});

Deno.test("topics and filters count together against a subscriber's limit", () => {
  const { topics } = setUp(2);
  const person = subscriber();
  topics.subscribe(person, "a");
  topics.subscribeFilter(person, "+");
  assert.equal(topics.subscribe(person, "a"), false);
  assert.throws(() => topics.subscribe(person, "b"), { code: "too_many_subscriptions" });
  topics.unsubscribe(person, "a");
  assert.ok(topics.subscribe(person, "b"));
});

Deno.test("the sender, a dropper and a thrower are not counted, and harm no other", () => {
  const { topics, errors } = setUp();
  const people = [undefined, () => false, () => assert.fail("thrown"), undefined].map(subscriber);
  for (const person of people) topics.subscribe(person, "room");
  assert.equal(topics.publish("room", "hi", { except: people[0] }), 1);
  assert.deepEqual(people.map(({ got }) => got.length), [0, 1, 1, 1]);
  assert.equal(errors.length, 1);
});

Deno.test("subscribers may leave and join during a delivery", () => {
  const { topics } = setUp();
  const rejoiner = subscriber(() => {
    topics.unsubscribeAll(rejoiner);
    topics.subscribe(rejoiner, "room");
  });
  const leaver = subscriber(() => topics.unsubscribeAll(leaver));
  const stayer = subscriber();
  for (const person of [rejoiner, leaver, stayer]) topics.subscribe(person, "room");
  assert.deepEqual([topics.publish("room", "1"), topics.publish("room", "2")], [3, 2]);
  assert.deepEqual([rejoiner.got, leaver.got, stayer.got], [["1", "2"], ["1"], ["1", "2"]]);
});

Deno.test("a message is encoded once for each kind of subscriber", () => {
  const { topics } = setUp();
  const calls = [];
  const encoders = ["plain", "packed"].map((kind) => ({ topic, data, compress }) => {
    calls.push(kind);
    return `${kind} ${topic} ${data} ${compress}`;
  });
  const got = [];
  for (const encoder of [...encoders, ...encoders]) {
    topics.subscribe({ deliver: (publication) => void got.push(publication.encode(encoder)) }, "t");
  }
  topics.publish("t", Uint8Array.of(7).buffer, { compress: false });
  assert.deepEqual(calls, ["plain", "packed"]);
  assert.deepEqual(got.slice(2), ["plain t 7 false", "packed t 7 false"]);
});
