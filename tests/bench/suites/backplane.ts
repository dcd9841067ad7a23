import type { RoomsLoad } from "../clients/rooms.ts";
import { denoCommand, netrole, onNode, output } from "../programs.ts";
import type { Contender, Load, Program, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const NODE = "servers/netrole_backplane.ts";

function on(engine: string, { id, title, prepare }: Contender): Contender {
  return {
    id,
    title,
    async prepare(): Promise<Program> {
      const release = output(engine, "--version").match(/\d+\.\d+\.\d+/)?.[0];
      const { command, version } = await prepare();
      return { command, version: `${version}, ${engine} ${release}` };
    },
  };
}

async function startEngine(trial: Trial) {
  // Redis cannot pick its own port, so each engine is given one that was free a moment ago.
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const port = `${probe.addr.port}`;
  probe.close();
  const isNats = trial.contender === "nats";
  const engine = trial.beside(
    isNats
      ? ["sh", "-c", 'exec nats-server -a 127.0.0.1 -p "$0" 2>&1', port]
      : ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""],
  );
  await engine.expect(/Server is ready|Ready to accept/);
  return { engine, url: `${isNats ? "nats" : "redis"}://127.0.0.1:${port}` };
}

function across(id: string, title: string, shape: Omit<RoomsLoad, "ports" | "socketIo">): Load {
  return {
    id,
    title: `across two nodes, ${title}`,
    unit: "deliveries per CPU-second of both nodes and the engine",
    rounds: 2,
    targets: [{ contender: "linux", times: 3, peer: "socket.io" }],
    async measure(trial): Promise<number> {
      const { engine, url } = await startEngine(trial);
      const [from, to] = [trial.start(url), trial.start(url)];
      const ports = [await from.port(), await to.port()] as const;
      const load: RoomsLoad = { ...shape, ports, socketIo: trial.contender === "socket.io" };
      const client = trial.beside(denoCommand("clients/rooms.ts", JSON.stringify(load)));
      const cpuSeconds = (): number => from.cpuSeconds() + to.cpuSeconds() + engine.cpuSeconds();
      return await trial.perCpuSecond({ cpuSeconds }, client);
    },
  };
}

const suite: Suite = {
  contenders: [
    on("redis-server", { ...netrole("linux", NODE), title: "Netrole on Redis" }),
    on("nats-server", { ...netrole("linux", NODE), id: "nats", title: "Netrole on NATS" }),
    on("redis-server", {
      id: "socket.io",
      title: "Socket.IO on Redis",
      prepare: () =>
        onNode(
          "servers/socket_io.cjs",
          "socket.io",
          "@socket.io/redis-adapter",
          "ioredis",
          "bufferutil",
        ),
    }),
  ],
  loads: [
    across("nodes-pairs", "200 pairs with 1 in flight", { rooms: 200, readers: 1, inFlight: 1 }),
    across("nodes-streams", "10 pairs with 32 in flight", { rooms: 10, readers: 1, inFlight: 32 }),
    across("nodes-fan-out", "1 sender to 100 readers", { rooms: 1, readers: 100, inFlight: 16 }),
  ],
};

export default suite;
