import { benchFile, denoCommand, netrole, output } from "../programs.ts";
import type { Load, Program, Suite } from "../suite.ts";

function haproxy(): Program {
  const version = output("haproxy", "-v").match(/version (\S+)/)?.[1];
  const launch = 'PORT="$1" UPSTREAM="$2" exec haproxy -db -f "$0"';
  const command = ["sh", "-c", launch, benchFile("servers/haproxy_tcp.cfg")];
  return { command, version: `HAProxy ${version}` };
}

function echo(id: string, title: string, connections: number, size: number): Load {
  return {
    id,
    title,
    unit: "KiB carried per CPU-second",
    targets: [{ contender: "linux", times: 0.8, peer: "haproxy" }],
    async measure(trial): Promise<number> {
      // HAProxy cannot pick its own port, so it is given one that was free a moment ago.
      const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
      const port = `${probe.addr.port}`;
      probe.close();
      const load = trial.beside(
        denoCommand("clients/tcp_echo.ts", port, `${connections}`, `${size}`),
      );
      const proxy = trial.start(port, `${await load.port()}`);
      return await trial.perCpuSecond(proxy, { count: async () => await load.count() / 1024 });
    },
  };
}

const suite: Suite = {
  contenders: [
    netrole("linux", "servers/netrole_raw_proxy.ts"),
    netrole("portable", "servers/netrole_raw_proxy.ts"),
    { id: "haproxy", title: "HAProxy", prepare: haproxy },
  ],
  loads: [
    echo("proxy-bulk", "TCP proxy, 4 connections of 4 MiB blocks", 4, 4 << 20),
    echo("proxy-small", "TCP proxy, 100 connections of 1 KiB blocks", 100, 1024),
  ],
};

export default suite;
