import { benchFile, denoCommand, netrole, onNode, output } from "../programs.ts";
import type { Contender, Load, Suite } from "../suite.ts";

const NETROLE = "servers/netrole_dbus.ts";

/** The contender is one end of each call. The daemon and the other end share the other core. */
function calls(id: string, side: "client" | "service", inFlight: number): Load {
  return {
    id,
    title: `as the ${side}, through dbus-daemon, ${inFlight} in flight`,
    unit: "calls per CPU-second",
    targets: ["linux", "portable"].map((contender) => ({ contender, times: 2, peer: "dbus-next" })),
    async measure(trial) {
      const folder = await Deno.makeTempDir();
      try {
        const address = `unix:path=${folder}/bus`;
        const config = `--config-file=${benchFile("servers/dbus_daemon.conf")}`;
        const daemon = ["dbus-daemon", config, `--address=${address}`, "--print-address"];
        await trial.beside([...daemon, "--nosyslog"]).expect(/guid=/);
        const start = (end: typeof side, ...args: string[]): ReturnType<typeof trial.start> =>
          end === side
            ? trial.start(address, ...args)
            : trial.beside(denoCommand(NETROLE, "linux", address, ...args));
        const service = start("service", "serve");
        await service.expect(/Serving/);
        const client = start("client", "call", String(inFlight));
        return await trial.perCpuSecond(side === "client" ? client : service, client);
      } finally {
        await Deno.remove(folder, { recursive: true });
      }
    },
  };
}

/** Without the daemon a contender is reported as missing, not as failed. */
function withDaemon(contender: Contender): Contender {
  return {
    ...contender,
    async prepare() {
      const daemon = /[\d.]+$/m.exec(output("dbus-daemon", "--version"));
      const program = await contender.prepare();
      return { ...program, version: `${program.version}, dbus-daemon ${daemon}` };
    },
  };
}

const suite: Suite = {
  contenders: [
    netrole("linux", NETROLE),
    netrole("portable", NETROLE),
    {
      id: "dbus-next",
      title: "dbus-next",
      prepare: () => onNode("servers/dbus_next.cjs", "dbus-next@0.10"),
    },
  ].map(withDaemon),
  loads: [
    calls("call", "client", 1),
    calls("call-64", "client", 64),
    calls("answer", "service", 1),
    calls("answer-64", "service", 64),
  ],
};

export default suite;
