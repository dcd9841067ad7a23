import { netrole, output } from "../programs.ts";
import type { Contender, Load, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

/** The load runs in a network namespace of its own, where it may make routes. */
const UNSHARE = ["--user", "--map-root-user", "--net"];

function inNamespace(contender: Contender): Contender {
  return {
    ...contender,
    async prepare() {
      const { command, version } = await contender.prepare();
      output("unshare", ...UNSHARE, "ip", "link");
      return { command: ["unshare", ...UNSHARE, ...command], version };
    },
  };
}

function dumpRate(trial: Trial, routes: number): Promise<number> {
  const client = trial.start(String(routes));
  return trial.perCpuSecond(client, client).finally(() => client.kill());
}

const dumps = [10_000, 100_000].map((routes): Load => ({
  id: `dump-${routes}`,
  title: `dump of ${routes.toLocaleString("en")} routes`,
  unit: "routes per CPU-second",
  measure: (trial) => dumpRate(trial, routes),
}));

const suite: Suite = {
  contenders: [inNamespace(netrole("linux", "clients/netlink_dump.ts"))],
  loads: [...dumps, {
    id: "growth",
    title: "cost of a route among 100,000, over that among 10,000",
    unit: "times (1 is linear, 10 quadratic)",
    lowerIsBetter: true,
    targets: [{ contender: "linux", figure: 2 }],
    measure: async (trial) => await dumpRate(trial, 10_000) / await dumpRate(trial, 100_000),
  }],
};

export default suite;
