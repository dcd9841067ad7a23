/** Defects to plant in a running end, which show that each check can fail. */

import { Sul } from "@netrole/core";

const kept = [];

/** Replaces a method of the first account of `kind` that has no fault planned. */
function tamper(ledger, kind, method, replace) {
  const { open } = ledger;
  let done = false;
  ledger.open = (plan) => {
    const account = open.call(ledger, plan);
    if (done || plan.kind !== kind || plan.fault) return account;
    done = true;
    account[method] = replace(account[method].bind(account), account);
    return account;
  };
}

export function sabotage({ context, ledger }) {
  kept.push(Deno.openSync("/dev/null"));
  new Sul(context.scheduler, () => {}).schedule(1e9);
  for (let count = 0; count < 3; count++) setInterval(() => {}, 1e6);
  kept.push(new Array(2e6).fill(0.5), new Uint8Array(160 * 2 ** 20).fill(1));
  context.report(new Error("planted"), "the saboteur");
  tamper(ledger, "ws", "take", (take) => (bytes) => (take(bytes), take(bytes)));
  tamper(ledger, "mqtt", "end", () => () => {});
}
