/** Two network namespaces, a process in each, and the weather on the link between them. */

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { within } from "../support/drivers.ts";
import { needs, which } from "../support/needs.ts";
import { ROOT, run } from "../support/processes.ts";

const UNSHARE = ["--user", "--map-root-user", "--net"];
const END = fileURLToPath(new URL("end.ts", import.meta.url));

/** Packets are dropped as they arrive. A drop on the way out would be reported to the sender. */
function rules(percent) {
  const some = percent < 100 ? `numgen random mod 100 < ${percent}` : "";
  return `flush ruleset
    table ip soak {
      chain arrivals {
        type filter hook input priority 0;
        ${percent > 0 ? `${some} counter drop` : ""}
      }
    }\n`;
}

/** Why the soak cannot run here, or nothing. */
export function obstacle() {
  const missing = needs.linux() ??
    ["ip", "nft", "nsenter", "sysctl", "unshare"].map(needs.program).find(Boolean);
  if (missing) return missing;
  const can = (program, ...args) =>
    spawnSync("unshare", [...UNSHARE, which(program), ...args]).status === 0;
  if (!can("ip", "link", "add", "type", "veth")) return "no network namespace can be made";
  if (!can("nft", rules(1))) return "the kernel has no nftables";
}

/** One of the two processes. Its namespace goes when it does, and it goes when its input ends. */
class End {
  #child;
  #lines;
  #exited;

  constructor(program, args) {
    const deno = [Deno.execPath(), "run", "-A", "--quiet", "--v8-flags=--expose-gc"];
    const all = [...args, ...deno, "--config", `${ROOT}deno.json`, END];
    this.#child = spawn(program, all, { stdio: ["pipe", "pipe", "inherit"] });
    this.#child.stdin.on("error", () => {}); // `ask` reports that it has died.
    this.#exited = once(this.#child, "exit");
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.pid = this.#child.pid;
  }

  /** The arguments that make `nsenter` join it. */
  get entry() {
    return ["--target", `${this.pid}`, "--user", "--preserve-credentials", "--net"];
  }

  async ask(command, argument) {
    this.#child.stdin.write(JSON.stringify([command, argument]) + "\n");
    const { value } = await within(60_000, this.#lines.next());
    assert(value, `Process ${this.pid} died before it answered "${command}".`);
    return JSON.parse(value);
  }

  async run(program, args, input) {
    const [own, its] = ["self", this.pid].map((pid) => Deno.readLinkSync(`/proc/${pid}/ns/net`));
    assert.notEqual(its, own, "The soak only changes its own namespaces.");
    const result = await run("nsenter", [...this.entry, which(program), ...args], { input });
    assert.equal(result.code, 0, result.stderr);
    return result.stdout;
  }

  async [Symbol.asyncDispose]() {
    this.#child.kill("SIGKILL");
    await this.#exited;
  }
}

/** Starts both processes, and joins them with a link. `stack` ends them. */
export async function createNetwork(stack) {
  const server = stack.use(new End("unshare", UNSHARE));
  await server.ask("hello");
  const client = stack.use(new End("nsenter", [...server.entry, "unshare", "--net"]));
  await client.ask("hello");

  const ip = (end, ...lines) => end.run("ip", ["-batch", "-"], lines.join("\n") + "\n");
  await ip(server, `link add name soak type veth peer name soak netns ${client.pid}`);
  for (const [end, address] of [[server, "10.1.0.1/24"], [client, "10.1.0.2/24"]]) {
    await ip(end, "link set lo up", `address add ${address} dev soak`, "link set soak up");
    // Small buffers bring backpressure with little traffic.
    await end.run("sysctl", ["r", "w"].map((way) => `net.ipv4.tcp_${way}mem=4096 32768 65536`));
  }
  await ip(server, "route add local 10.2.0.0/16 dev lo");
  await ip(client, "route add 10.2.0.0/16 via 10.1.0.1");

  return {
    ends: { client, server },
    /** Drops this percentage of what reaches each end. Returns how many the last setting dropped. */
    async setLoss(toClient, toServer = toClient) {
      let dropped = 0;
      for (const [end, percent] of [[client, toClient], [server, toServer]]) {
        dropped += Number(
          (await end.run("nft", ["list ruleset"])).match(/packets (\d+)/)?.[1] ?? 0,
        );
        await end.run("nft", [rules(percent)]);
      }
      return dropped;
    },
  };
}
