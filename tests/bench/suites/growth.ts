import { onDeno } from "../programs.ts";
import type { Contender, Suite, Target } from "../suite.ts";
import type { Trial } from "../trial.ts";
import { ECHO, measureMessages, SERVERS } from "../ws_loads.ts";

/** A cost is flat if this much of the rate is left at ten times the count. */
const FLAT: Target = { contender: "tenfold", times: 0.8, peer: "usual" };

function contender(id: string, title: string): Contender {
  return { id, title, prepare: () => onDeno("clients/growth.ts") };
}

function measure(trial: Trial, job: string, usual: number): Promise<number> {
  const worker = trial.start(job, String(trial.contender === "usual" ? usual : 10 * usual));
  return trial.perCpuSecond(worker, worker);
}

const suite: Suite = {
  contenders: [
    contender("usual", "The usual count"),
    contender("tenfold", "Ten times as many"),
    contender("timeout", "setTimeout, ten times as many"),
    { ...SERVERS.linux, id: "server", title: "A server" },
    { ...SERVERS.linux, id: "crowded", title: "With ten times as many" },
  ],
  loads: [{
    id: "messages",
    title: "echo on 200 connections, 64 B, 16 in flight",
    unit: "messages per CPU-second",
    contenders: ["server", "crowded"],
    targets: [{ ...FLAT, contender: "crowded", peer: "server" }],
    measure(trial): Promise<number> {
      const connections = trial.contender === "server" ? 200 : 2000;
      return measureMessages(trial, { ...ECHO, connections, inFlight: 16 });
    },
  }, {
    id: "timers",
    title: "re-arm one of 100,000 timers",
    unit: "per CPU-second",
    contenders: ["usual", "tenfold", "timeout"],
    targets: [FLAT, { contender: "tenfold", times: 5, peer: "timeout" }],
    measure: (trial) => measure(trial, trial.contender === "timeout" ? "timeout" : "sul", 100_000),
  }, {
    id: "topics",
    title: "leave, join and publish to one of 10,000 topics",
    unit: "per CPU-second",
    contenders: ["usual", "tenfold"],
    targets: [FLAT],
    measure: (trial) => measure(trial, "topics", 10_000),
  }, {
    id: "rejoin",
    title: "the same, on one topic again and again",
    unit: "per CPU-second",
    contenders: ["usual", "tenfold"],
    targets: [FLAT],
    measure: (trial) => measure(trial, "rejoin", 10_000),
  }],
};

export default suite;
