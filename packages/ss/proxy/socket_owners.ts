import { readFile } from "node:fs/promises";
import type { TcpAddress } from "@netrole/core";
import { ipBytes, isGranted } from "@netrole/net/internal";

const TABLES = ["/proc/net/tcp", "/proc/net/tcp6"];
const ESTABLISHED = "01";

/** Tells which user is at the other end of a loopback connection, from the tables of proc(5). */
export class SocketOwners {
  #last: Promise<unknown> = Promise.resolve();
  /** The reading that has yet to start. A burst of connections shares it. */
  #next: Promise<Map<string, number>> | undefined;

  /** This process's user, or nothing where the tables cannot be read. */
  static async self(): Promise<number | undefined> {
    if (!isGranted({ name: "read", path: "/proc" })) return undefined;
    const effective = /^Uid:\s+\d+\s+(\d+)/m.exec(await read("/proc/self/status"));
    return effective ? Number(effective[1]) : undefined;
  }

  /** The user that owns the socket at `peer` which is connected to `local`. */
  async ownerOf(peer: TcpAddress, local: TcpAddress): Promise<number | undefined> {
    const [from, to] = [spellings(peer), spellings(local)];
    const owners = await (this.#last = this.#next ??= this.#last.then(() => {
      this.#next = undefined;
      return readOwners();
    }));
    return owners.get(`${from[0]} ${to[0]}`) ?? owners.get(`${from[1]} ${to[1]}`);
  }
}

function read(path: string): Promise<string> {
  return readFile(path, "latin1").catch(() => "");
}

async function readOwners(): Promise<Map<string, number>> {
  const owners = new Map<string, number>();
  for (const table of TABLES) {
    for (const row of (await read(table)).split("\n")) {
      const [, source, target, state, , , , uid] = row.trim().split(/\s+/);
      // A socket that has been closed is listed as root's.
      if (state === ESTABLISHED) owners.set(`${source} ${target}`, Number(uid));
    }
  }
  return owners;
}

/** An address as the tables write it. An IPv6 socket may hold an IPv4 address. */
function spellings({ hostname, port }: TcpAddress): string[] {
  const hex = (value: number, digits: number): string =>
    value.toString(16).toUpperCase().padStart(digits, "0");
  const plain = hostname.replace(/^::ffff:/, "");
  return (plain.includes(":") ? [plain] : [plain, `::ffff:${plain}`]).map((host) => {
    const words = new Uint32Array(Uint8Array.from(ipBytes(host)!).buffer);
    return `${Array.from(words, (word) => hex(word, 8)).join("")}:${hex(port, 4)}`;
  });
}
