import assert from "node:assert/strict";
import { randomFillSync } from "node:crypto";
import fc from "fast-check";
import { bytesOf, simulate, textOf } from "../../tests/support/scripted.ts";
import { MAX_CORK } from "./outbox.ts";
import { SharedBytes } from "./shared_bytes.ts";

simulate("a turn's writes reach each transport in one call", ({ open, network }) => {
  const [a, b] = [open(), open()];
  const shared = new SharedBytes(bytesOf("!"));
  for (const text of ["1", "2"]) {
    a.wsi.write(bytesOf(`a${text}`));
    b.wsi.writeShared(shared);
    b.wsi.write(bytesOf(`b${text}`));
    a.wsi.writeShared(shared);
  }
  assert.deepEqual([a.writes, a.wsi.buffered], [[], 6]);
  network.flush();
  assert.deepEqual([a.writes, b.writes, a.wsi.buffered], [["a1!a2!"], ["!b1!b2"], 0]);
});

simulate("a shared message is stored once for all who send it", ({ open, context }) => {
  const links = Array.from({ length: 1000 }, () => open());
  for (const text of ["first", "second"]) {
    const shared = new SharedBytes(bytesOf(text));
    for (const link of links) link.wsi.writeShared(shared);
  }
  assert.equal(context.outbox(0).start, "firstsecond".length);
  for (const link of links) assert.deepEqual((link.heard(), link.writes), ["firstsecond"]);
});

simulate("a span that is never committed, or is empty, sends nothing", ({ open }) => {
  const link = open();
  link.wsi.reserve(MAX_CORK + 1).bytes.fill(1);
  assert.equal(link.wsi.commit(link.wsi.reserve(10).start), "ok");
  link.wsi.write(new Uint8Array(0));
  link.wsi.write(bytesOf("only"));
  link.heard();
  assert.deepEqual(link.writes, ["only"]);
});

simulate("every mix of writes reaches each transport whole and in order", ({ open, network }) => {
  const noise = randomFillSync(new Uint8Array(4 * MAX_CORK));
  const size = fc.oneof(
    fc.nat(40),
    fc.nat(MAX_CORK),
    fc.constantFrom(MAX_CORK - 1, MAX_CORK, MAX_CORK + 1, 3 * MAX_CORK),
  );
  const kinds = ["write", "write", "reserve", "share", "share", "again", "allow", "flush", "abort"];
  const step = fc.tuple(fc.constantFrom(...kinds), fc.nat(3), size, fc.nat(MAX_CORK));
  const property = fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
    const links = [Infinity, Infinity, 0, 70_000].map((room) => Object.assign(open(), { room }));
    const expected = links.map(() => "");
    const shares = [new SharedBytes(noise.slice(0, 3))];
    for (const [kind, index, size, offset] of steps) {
      const link = links[index];
      const bytes = noise.slice(offset, offset + size);
      const note = (result, text) => result !== "refused" && (expected[index] += text);
      if (kind === "write") {
        note(link.wsi.write(bytes), textOf(bytes));
        bytes.fill(0);
      } else if (kind === "reserve") {
        const span = link.wsi.reserve(size + offset % 3);
        span.bytes.set(bytes, span.start);
        note(link.wsi.commit(span.start + size), textOf(bytes));
      } else if (kind === "share" || kind === "again") {
        if (kind === "share") shares.push(new SharedBytes(bytes));
        const shared = shares.at(kind === "share" ? -1 : offset % shares.length);
        note(link.wsi.writeShared(shared), textOf(shared.bytes));
      } else if (kind === "allow") link.allow(size);
      else if (kind === "flush") network.flush();
      else if (index === 0) link.wsi.abort();
      const taken = link.writes.reduce((sum, text) => sum + text.length, 0);
      assert.equal(link.wsi.buffered, expected[index].length - taken);
    }
    for (const [index, link] of links.entries()) {
      link.allow(Infinity);
      network.flush();
      assert.ok(link.sent === expected[index], `connection ${index} sent other bytes`);
      link.wsi.abort();
    }
  });
  fc.assert(property, { seed: 1, numRuns: 120 });
});

simulate("a commit that gives a length for an index throws, and harms no other", ({ open }) => {
  const [victim, careless, later] = [open(), open(), open()];
  victim.wsi.write(bytesOf("private"));
  careless.wsi.reserve(2);
  assert.throws(() => careless.wsi.commit(2), { code: "invalid_argument" });
  later.wsi.write(bytesOf("XX"));
  victim.heard();
  assert.deepEqual([victim.sent, careless.sent, later.sent], ["private", "", "XX"]);
});
