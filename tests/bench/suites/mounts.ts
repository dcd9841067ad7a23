import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { measureWithWrk } from "../http_loads.ts";
import { benchFile, netrole } from "../programs.ts";
import type { Load, Program, Suite } from "../suite.ts";

/** Debian keeps it in a folder that is not on every user's PATH. */
const NGINX = ["sh", "-c", 'PATH="$PATH:/usr/sbin" exec nginx "$@"', "nginx"];

function nginx(): Program {
  const { stderr } = spawnSync(NGINX[0], [...NGINX.slice(1), "-v"], { encoding: "utf8" });
  const version = stderr.match(/nginx\/(\S+)/)?.[1];
  if (!version) throw new Error("nginx is not installed.");
  return { command: NGINX, version: `nginx ${version}` };
}

/** Writes a configuration for one tuned worker, and returns the arguments that run it. */
function configure(root: string, port: number, upstream?: number): string[] {
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  const proxy = 'proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";';
  writeFileSync(
    join(root, `${port}.conf`),
    `daemon off; master_process off; pid ${port}.pid; events { worker_connections 4096; }
    http {
      ${folders.map((name) => `${name}_temp_path ${name};`).join(" ")}
      access_log off; sendfile on; tcp_nopush on; open_file_cache max=100;
      keepalive_requests 1000000000;
      upstream origin { server 127.0.0.1:${upstream ?? port}; keepalive 128; }
      server { listen 127.0.0.1:${port}; location / { ${upstream ? proxy : `root ${root};`} } }
    }`,
  );
  return ["-p", root, "-c", `${port}.conf`, "-e", "stderr"];
}

/** nginx cannot pick its own port, so it is given one that was free a moment ago. */
function freePort(): number {
  using probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return probe.addr.port;
}

async function ready(port: number): Promise<string> {
  for (let tries = 0;; tries++) {
    try {
      (await Deno.connect({ hostname: "127.0.0.1", port })).close();
      return `http://127.0.0.1:${port}`;
    } catch (error) {
      if (tries === 200) throw error;
      await delay(50);
    }
  }
}

function load(id: string, title: string, size: number, clients: number, proxied = false): Load {
  return {
    id,
    title: `${title}, ${clients} connections`,
    unit: "requests per CPU-second",
    targets: [{ contender: "linux", times: 0.8, peer: "nginx" }],
    async measure(trial): Promise<number> {
      const root = mkdtempSync(join(tmpdir(), "netrole-"));
      try {
        const file = join(root, "file.bin");
        writeFileSync(file, Uint8Array.from({ length: size }, (_, index) => index % 251));
        const upstream = proxied ? freePort() : undefined;
        if (upstream) trial.beside([...NGINX, ...configure(root, upstream)]);
        const source = upstream ? await ready(upstream) : root;
        const port = freePort();
        const args = trial.contender === "nginx"
          ? configure(root, port, upstream)
          : [`${port}`, source];
        const server = trial.start(...args);
        const url = `${await ready(port)}/file.bin`;
        return await measureWithWrk(
          trial,
          server,
          clients,
          benchFile("clients/file.lua"),
          url,
          file,
        );
      } finally {
        rmSync(root, { recursive: true });
      }
    },
  };
}

const suite: Suite = {
  contenders: [
    netrole("linux", "servers/netrole_mounts.ts"),
    netrole("portable", "servers/netrole_mounts.ts"),
    { id: "nginx", title: "nginx", prepare: nginx },
  ],
  loads: [
    load("file-1k", "A 1 KB file", 1024, 100),
    load("file-1m", "A 1 MB file", 1 << 20, 10),
    load("proxied", "A proxied 1 KB file", 1024, 100, true),
  ],
};

export default suite;
