import { spawnSync } from "node:child_process";
import { which } from "../../support/needs.ts";
import { freePort, scratch } from "../../support/processes.ts";
import type { Pinned } from "../pinned.ts";
import { denoCommand, netrole, onNode } from "../programs.ts";
import type { Contender, Load, Program, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const BROKER = "servers/netrole_mqtt.ts";
const UNIT = "deliveries per CPU-second";

function mosquitto(): Program {
  const program = which("mosquitto");
  if (!program) throw new Error("mosquitto is not installed.");
  const [version] = spawnSync(program, ["-h"], { encoding: "utf8" }).stdout.split("\n");
  return { command: [program], version };
}

function netroleClient(driver: "linux" | "portable"): Contender {
  const contender = netrole(driver, "clients/netrole_mqtt.ts");
  return { ...contender, id: `client-${driver}`, title: `${contender.title} client` };
}

async function startBroker(trial: Trial): Promise<[Pinned, number]> {
  if (trial.contender !== "mosquitto") {
    const broker = trial.start();
    return [broker, await broker.port()];
  }
  using folder = scratch();
  const port = freePort();
  const file = `${folder.path}/mosquitto.conf`;
  const lines = [`listener ${port} 127.0.0.1`, "allow_anonymous true", "set_tcp_nodelay true"];
  Deno.writeTextFileSync(file, [...lines, "connection_messages false", ""].join("\n"));
  const broker = trial.start("-c", file);
  await broker.expect(/running/);
  return [broker, port];
}

async function measureBroker(trial: Trial, ...shape: number[]): Promise<number> {
  const [broker, port] = await startBroker(trial);
  const load = trial.beside(denoCommand("clients/mqtt_load.ts", ...[port, ...shape].map(String)));
  return await trial.perCpuSecond(broker, load).finally(() => (load.kill(), broker.kill()));
}

/** Publishers and subscribers are all in the one process that is measured. */
async function measureClient(trial: Trial, ...shape: number[]): Promise<number> {
  const port = await trial.beside(denoCommand(BROKER, "linux")).port();
  const client = trial.start(...[port, ...shape].map(String));
  return await trial.perCpuSecond(client, client);
}

const SHAPES = [
  { id: "1", title: "one to one, 50 pairs", shape: [50, 1] },
  { id: "1000", title: "one to 1,000", shape: [1, 1000] },
];

const flows = SHAPES.flatMap(({ id, title, shape }) =>
  [0, 1].flatMap((qos): Load[] => [{
    id: `broker-${id}-qos${qos}`,
    title: `broker, ${title}, QoS ${qos}, 64 B, 16 in flight`,
    unit: UNIT,
    contenders: ["linux", "portable", "mosquitto", "aedes"],
    targets: [
      { contender: "linux", times: 1, peer: "mosquitto" },
      { contender: "linux", times: 3, peer: "aedes" },
    ],
    measure: (trial) => measureBroker(trial, qos, ...shape),
  }, {
    id: `client-${id}-qos${qos}`,
    title: `client, ${title}, QoS ${qos}, 64 B, 16 in flight`,
    unit: UNIT,
    contenders: ["client-linux", "client-portable", "mqttjs"],
    targets: [{ contender: "client-linux", times: 2, peer: "mqttjs" }],
    measure: (trial) => measureClient(trial, qos, ...shape),
  }])
);

const suite: Suite = {
  contenders: [
    netrole("linux", BROKER),
    netrole("portable", BROKER),
    { id: "mosquitto", title: "Mosquitto", prepare: mosquitto },
    { id: "aedes", title: "Aedes", prepare: () => onNode("servers/aedes.cjs", "aedes@1") },
    netroleClient("linux"),
    netroleClient("portable"),
    { id: "mqttjs", title: "MQTT.js", prepare: () => onNode("clients/mqtt_js.cjs", "mqtt@5") },
  ],
  loads: [...flows, {
    id: "matching",
    title: "cost of a message with a new topic among 100,000 filters, over that among 10,000",
    unit: "times (1 is flat, 10 linear)",
    lowerIsBetter: true,
    contenders: ["linux"],
    targets: [{ contender: "linux", figure: 1.5 }],
    measure: async (trial) =>
      await measureBroker(trial, 0, 20, 1, 500) / await measureBroker(trial, 0, 20, 1, 5000),
  }],
};

export default suite;
