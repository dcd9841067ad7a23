/** What each end sent and received, and the comparison of the two ends' books. */

import { Buffer } from "node:buffer";
import { ByteBuffer } from "@netrole/core/internal";
import { dice } from "./plan.ts";

const HEAD = 8;
const roll = dice(1);
/** Few enough symbols that compression has work to do. */
const FILLING = Uint8Array.from({ length: 2 ** 18 }, () => 97 + roll(16));

/** A message follows from its series and number, so a receiver knows each byte that is due. */
export function message(series, number, size) {
  const roll = dice(series * 1009 + number);
  const bytes = Buffer.allocUnsafe(HEAD + roll(size));
  const from = roll(2 ** 16);
  bytes.writeUInt32BE(series, 0);
  bytes.writeUInt32BE(number, 4);
  bytes.set(FILLING.subarray(from, from + bytes.length - HEAD), HEAD);
  return bytes;
}

/** One end's account of one conversation: a WebSocket, an MQTT session or an HTTP exchange. */
class Account {
  sent = 0;
  received = 0;
  /** How many of those sent the peer has acknowledged. */
  confirmed = 0;
  /** Each report of its end. There must be exactly one. */
  ends = [];
  /** Milliseconds from its opening to its end. */
  lasted;
  #opened = performance.now();
  #ledger;
  #due;
  #partial;

  constructor(ledger, plan) {
    this.#ledger = ledger;
    this.plan = plan;
    this.expect(plan.id, 0, plan.size);
  }

  /** Says what will arrive, where that is not the conversation's own series. */
  expect(series, first, size) {
    this.#due = () => message(series, first + this.received, size);
  }

  next() {
    return message(this.plan.id, this.sent++, this.plan.size);
  }

  take(bytes) {
    if (this.ends.length > 0) this.problem("a message came after the end was reported");
    if (!this.#due().equals(bytes)) {
      const head = Buffer.from(bytes.subarray(0, HEAD)).toString("hex");
      this.problem(`message ${this.received} was due, but ${bytes.length} bytes came: ${head}...`);
    }
    this.received++;
    this.#ledger.onMessage(this);
  }

  /** Takes a part of a body, in which messages lie end to end. */
  takeBytes(chunk) {
    const partial = this.#partial ??= new ByteBuffer();
    partial.append(chunk);
    for (let size; partial.length >= (size = this.#due().length); partial.consume(size)) {
      this.take(partial.view().subarray(0, size));
    }
  }

  /** `how` is "done" if Netrole said that all went well, and otherwise its reason. */
  end(how) {
    if (how === "done" && this.#partial?.length) this.problem("its body ended within a message");
    this.ends.push(how);
    this.lasted = Math.round(performance.now() - this.#opened);
  }

  problem(text) {
    this.#ledger.problems.push(`${text}: ${JSON.stringify(this.plan)}`);
  }
}

/** One process's accounts for the present round. */
export class Ledger {
  accounts = [];
  problems = [];

  constructor(onMessage = () => {}) {
    this.onMessage = onMessage;
  }

  open(plan) {
    const account = new Account(this, plan);
    this.accounts.push(account);
    return account;
  }

  get unended() {
    return this.accounts.filter(({ ends }) => ends.length === 0).length;
  }

  /** Hands the books over, and starts afresh. */
  close() {
    return { accounts: this.accounts.splice(0), problems: this.problems.splice(0) };
  }
}

/** What is wrong with a round's books. If `calm`, only a planned fault excuses a bad end. */
export function reconcile(books, calm) {
  const problems = [];
  const pairs = new Map();
  for (const [side, { accounts, problems: own }] of Object.entries(books)) {
    problems.push(...own.map((text) => `${side}: ${text}`));
    for (const account of accounts) {
      const { plan } = account;
      const pair = pairs.get(plan.id) ?? pairs.set(plan.id, { plan }).get(plan.id);
      if (pair[side]) problems.push(`${side}: it was opened twice: ${JSON.stringify(plan)}`);
      pair[side] = { ...account, plan: undefined };
    }
  }
  for (const pair of pairs.values()) {
    for (const text of discrepancies(pair, calm)) problems.push(`${text}: ${JSON.stringify(pair)}`);
  }
  return problems;
}

const UNOPENED = { sent: 0, received: 0, confirmed: 0, ends: ["unopened"] };

function* discrepancies({ plan, client = UNOPENED, server = UNOPENED }, calm) {
  for (const [side, own, peer] of [["client", client, server], ["server", server, client]]) {
    if (own.ends.length !== 1) yield `the ${side} heard of the end ${own.ends.length} times`;
    if (own.received > peer.sent) yield `the ${side} received more than was sent`;
    if (own.confirmed > peer.received) yield `the ${side} had a lost message acknowledged`;
  }
  // A client only finishes once it has had every answer, so its "done" speaks for both ways.
  if (client.ends[0] === "done") {
    if (client.sent > server.received || server.sent > client.received) {
      yield "messages were lost on a connection that ended well";
    }
  } else if (calm && (plan.fault ?? "stall") === "stall") {
    yield "it failed with no fault to excuse that";
  }
}
