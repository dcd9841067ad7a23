import { netrole, onDeno } from "../programs.ts";
import type { Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const BODY = "Hello, world!";
const GIGABYTE = 1e9;
const REPORT = /(\d+) succeeded, (\d+) failed, (\d+) errored[^]*?(\d+) 2xx[^]*?\((\d+)\) data\n/;

/** Replies to `GET /hello` for each second of the server's CPU, with h2load as the load. */
async function measureHello(trial: Trial): Promise<number> {
  const server = trial.start("hello");
  const url = `http://127.0.0.1:${await server.port()}/hello`;
  const runFor = async (seconds: number): Promise<[number, number, number]> => {
    const before = server.cpuSeconds();
    const duration = `-D${Math.ceil(seconds * 1000)}ms`;
    const h2load = trial.beside(["h2load", "-c10", "-m32", duration, url]);
    const [, done, failed, errored, ok, bytes] = (await h2load.expect(REPORT)).map(Number);
    // h2load shows no bodies, but it counts their bytes. Some replies may be cut off at the end.
    const bodies = bytes / BODY.length;
    if (failed + errored > 0 || ok < done || bodies < done || bodies > ok) {
      throw new Error("Some requests got a wrong reply or none.");
    }
    return [done, server.cpuSeconds() - before, seconds];
  };
  if (trial.warmup > 0) await runFor(trial.warmup);
  return trial.rate(...await runFor(trial.seconds));
}

/** How far the server's memory rises while curl uploads 1 GB, and then downloads as much. */
async function measureTransfer(trial: Trial): Promise<number> {
  const server = trial.start("transfer");
  const url = `http://127.0.0.1:${await server.port()}/file`;
  const file = Deno.makeTempFileSync({ prefix: "netrole-" });
  const before = server.residentBytes();
  let peak = before;
  const sampler = setInterval(() => peak = Math.max(peak, server.residentBytes()), 20);
  try {
    Deno.truncateSync(file, GIGABYTE);
    const report = ["-o", "/dev/null", "-w", "got %{size_download}\n"];
    const flags = ["-sS", "--noproxy", "*", "--http2-prior-knowledge", ...report];
    const [, size] = await trial.beside(["curl", ...flags, "-T", file, url]).expect(/got (\d+)\n/);
    if (Number(size) !== GIGABYTE) throw new Error(`${size} bytes came back.`);
  } finally {
    clearInterval(sampler);
    Deno.removeSync(file);
  }
  return (peak - before) / 2 ** 20;
}

const suite: Suite = {
  contenders: [
    netrole("linux", "servers/netrole_h2.ts"),
    netrole("portable", "servers/netrole_h2.ts"),
    { id: "deno", title: "Deno.serve", prepare: () => onDeno("servers/deno.ts") },
  ],
  loads: [{
    id: "h2-hello",
    title: "h2 GET /hello, 10 connections, 32 streams each",
    unit: "requests per CPU-second",
    targets: [{ contender: "linux", times: 2, peer: "deno" }],
    measure: measureHello,
  }, {
    id: "h2-transfer",
    title: "h2, 1 GB up and 1 GB down",
    unit: "MiB of peak growth",
    lowerIsBetter: true,
    contenders: ["linux", "portable"],
    rounds: 1,
    measure: measureTransfer,
  }],
};

export default suite;
