/**
 * OpenSSH's client against each server, with the same cipher. sshd forks, so one CPU clock cannot
 * cover it: the figure is by the wall clock, with the server and its command sharing one core.
 */

import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { userInfo } from "node:os";
import { netrole, output } from "../programs.ts";
import type { Contender, Load, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const SSHD = "/usr/sbin/sshd";
const SERVER = "servers/netrole_ssh.ts";
const MB_FOR_EACH_SECOND = 50;

const openssh: Contender = {
  id: "openssh",
  title: "OpenSSH sshd",
  prepare() {
    if (!existsSync(SSHD)) throw new Error("Debian's openssh-server is not installed.");
    // As root, sshd confines logins to this empty folder. Its service makes it, where that runs.
    if (Deno.uid() === 0) mkdirSync("/run/sshd", { recursive: true, mode: 0o755 });
    const version = spawnSync("ssh", ["-V"], { encoding: "utf8" }).stderr.trim();
    return { command: [SSHD, "-D", "-e", "-f", "/dev/null"], version };
  },
};

async function startServer(trial: Trial, hostKey: string, keys: string): Promise<number> {
  if (trial.contender !== openssh.id) return await trial.start(hostKey, keys).port();
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  const options = [
    `ListenAddress=127.0.0.1:${port}`,
    `HostKey=${hostKey}`,
    `AuthorizedKeysFile=${keys}`,
    "AuthenticationMethods=publickey",
    // It would refuse a file below /tmp.
    "StrictModes=no",
    "PidFile=none",
  ];
  await trial.start(...options.map((option) => `-o${option}`)).expect(/Server listening/);
  return port;
}

function throughput(direction: "upload" | "download", cipher: string): Load {
  return {
    id: `ssh-${direction}-${cipher.split("@")[0]}`,
    title: `${direction} through a command, ${cipher}`,
    unit: "MB a second",
    async measure(trial: Trial): Promise<number> {
      const folder = Deno.makeTempDirSync({ prefix: "netrole-" });
      try {
        const [hostKey, key] = [`${folder}/host`, `${folder}/id`];
        for (const path of [hostKey, key]) {
          output("ssh-keygen", "-qN", "", "-t", "ed25519", "-f", path);
        }
        const port = await startServer(trial, hostKey, `${key}.pub`);
        const ssh = [
          ...["ssh", "-F", "/dev/null", "-p", String(port), "-i", key, "-c", cipher],
          ...["-oBatchMode=yes", "-oIdentitiesOnly=yes", "-oStrictHostKeyChecking=no"],
          ...["-oUserKnownHostsFile=/dev/null", "-oLogLevel=ERROR"],
          `${userInfo().username}@127.0.0.1`,
        ];
        const time = async (size: number): Promise<number> => {
          const source = `head -c ${size} /dev/zero`;
          const line = direction === "upload"
            ? `${source} | "$@" 'echo began >&2; wc -c'`
            : `"$@" 'echo began >&2; ${source}' | wc -c`;
          const client = trial.beside(["sh", "-c", line, "sh", ...ssh]);
          // A login, with the start of the user's shell, can take longer than the transfer.
          await client.expect(/began\n/);
          const began = performance.now();
          const said = await client.exited;
          if (said.trim() !== String(size)) throw new Error(`Of ${size} bytes: ${said.trim()}`);
          return (performance.now() - began) / 1000;
        };
        const sizeFor = (seconds: number): number => Math.round(seconds * MB_FOR_EACH_SECOND * 1e6);
        await time(sizeFor(trial.warmup / 2));
        const size = sizeFor(trial.seconds);
        return size / 1e6 / await time(size);
      } finally {
        Deno.removeSync(folder, { recursive: true });
      }
    },
  };
}

const suite: Suite = {
  contenders: [netrole("linux", SERVER), openssh],
  loads: ["aes128-gcm@openssh.com", "chacha20-poly1305@openssh.com"].flatMap((cipher) => [
    throughput("upload", cipher),
    throughput("download", cipher),
  ]),
};

export default suite;
