import assert from "node:assert/strict";
import { Ledger, reconcile } from "./ledger.ts";

/** What is found in the books after three messages are sent and `act` has dealt with them. */
function findings(act, fault = undefined) {
  const ledgers = [new Ledger(), new Ledger()];
  const [client, server] = ledgers.map((ledger) => ledger.open({ id: 7, size: 50, fault }));
  act({ client, server, messages: [client.next(), client.next(), client.next()] });
  return reconcile({ client: ledgers[0].close(), server: ledgers[1].close() }, true).join("\n");
}

const deliver = (order, how = "done", tamper = () => {}) => (parts) => {
  tamper(parts);
  for (const index of order) parts.server.take(parts.messages[index]);
  parts.client.end(how);
  parts.server.end(how);
};

Deno.test("books balance if all arrived, or a fault's end was reported to both sides", () => {
  assert.equal(findings(deliver([0, 1, 2])), "");
  assert.equal(findings(deliver([0], "reset"), "reset"), "");
});

Deno.test("a message that is skipped, repeated, overtaken, damaged or lost is found", () => {
  for (const order of [[0, 2], [0, 0, 1], [0, 2, 1]]) {
    assert.match(findings(deliver(order, "reset"), "reset"), /message 1 was due/);
  }
  const damage = ({ messages }) => messages[2][messages[2].length - 1] ^= 1;
  assert.match(findings(deliver([0, 1, 2], "done", damage)), /message 2 was due/);
  assert.match(findings(deliver([0, 1])), /lost on a connection that ended well/);
  const confirm = ({ client }) => client.confirmed = 2;
  assert.match(findings(deliver([0], "reset", confirm), "reset"), /lost message acknowledged/);
  const cut = ({ server, messages }) => server.takeBytes(messages[0].subarray(0, 3));
  assert.match(findings(deliver([], "done", cut)), /body ended within a message/);
});

Deno.test("an end that is unreported, repeated, early or without cause is found", () => {
  assert.match(findings(({ client }) => client.end("reset"), "reset"), /server heard .* 0 times/);
  const early = findings(deliver([0, 1, 2], "done", ({ server }) => server.end("done")));
  assert.match(early, /server heard of the end 2 times/);
  assert.match(early, /came after the end/);
  assert.match(findings(deliver([0], "timeout"), "stall"), /no fault to excuse/);
});
