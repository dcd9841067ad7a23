import { setTimeout as delay } from "node:timers/promises";
import type { Pinned } from "./pinned.ts";
import { benchFile } from "./programs.ts";
import type { Trial } from "./trial.ts";

/** Checked replies to `GET /hello` for each second of the server's CPU, with wrk as the load. */
export async function measureHello(trial: Trial, connections: number): Promise<number> {
  const server = trial.start("hello");
  const url = `http://127.0.0.1:${await server.port()}/hello`;
  return await measureWithWrk(trial, server, connections, benchFile("clients/hello.lua"), url);
}

/** The replies that `script` finds right, for each second of `server`'s CPU. `args` are its own. */
export async function measureWithWrk(
  trial: Trial,
  server: Pinned,
  connections: number,
  script: string,
  url: string,
  ...args: string[]
): Promise<number> {
  const runFor = async (seconds: number): Promise<[number, number, number]> => {
    const before = server.cpuSeconds();
    // It reports when it is interrupted. Its own clock runs on through the other trials' turns.
    const flags = ["-t1", `-c${connections}`, "-d1h", "--timeout=60s", "-s", script];
    const wrk = trial.beside(["wrk", ...flags, url, ...args]);
    await trial.run(seconds);
    // Its main thread must take the signal, and another would while that is still waking.
    await delay(10);
    wrk.kill("SIGINT");
    const [, right, wrong] = await wrk.expect(/right (\d+) wrong (\d+)\n/);
    if (wrong !== "0") throw new Error(`${wrong} requests got a wrong reply or none.`);
    return [Number(right), server.cpuSeconds() - before, seconds];
  };
  await runFor(trial.warmup);
  return trial.rate(...await runFor(trial.seconds));
}
