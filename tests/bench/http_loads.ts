import { setTimeout as delay } from "node:timers/promises";
import { benchFile } from "./programs.ts";
import type { Trial } from "./trial.ts";

/** Checked replies to `GET /hello` for each second of the server's CPU, with wrk as the load. */
export async function measureHello(trial: Trial, connections: number): Promise<number> {
  const server = trial.start("hello");
  const url = `http://127.0.0.1:${await server.port()}/hello`;
  const script = benchFile("clients/hello.lua");
  const runFor = async (seconds: number): Promise<[number, number, number]> => {
    const before = server.cpuSeconds();
    // wrk takes whole seconds only, but it also reports when it is interrupted.
    const limit = `-d${Math.ceil(seconds) + 1}`;
    const wrk = trial.beside(["wrk", "-t1", `-c${connections}`, limit, "-s", script, url]);
    await Promise.race([delay(seconds * 1000), wrk.exited]);
    wrk.kill("SIGINT");
    const [, right, wrong, elapsed] = await wrk.expect(/right (\d+) wrong (\d+) \w+ (\d+)\n/);
    if (wrong !== "0") throw new Error(`${wrong} requests got a wrong reply or none.`);
    return [Number(right), server.cpuSeconds() - before, Number(elapsed) / 1e6];
  };
  await runFor(trial.warmup);
  return trial.rate(...await runFor(trial.seconds));
}
