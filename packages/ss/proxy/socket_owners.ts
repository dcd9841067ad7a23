import { readFile } from "node:fs/promises";
import type { TcpAddress } from "@netrole/core";
import { ipBytes, isGranted } from "@netrole/net/internal";
import { effectiveUid, ffiObstacle, findTcpSocket, type TcpEnd } from "@netrole/sys/internal";

const TABLES = ["/proc/net/tcp", "/proc/net/tcp6"];
const ESTABLISHED = 1;

/** Tells which user is at the other end of a loopback connection. */
export interface SocketOwners {
  /** This process's user. */
  readonly own: number;
  /** The user that owns the socket at `peer` which is connected to `local`. */
  ownerOf(peer: TcpAddress, local: TcpAddress): Promise<number | undefined> | number | undefined;
}

/** A way to tell who connects to `listener`, where the system and the permissions leave one. */
export async function socketOwners(listener: TcpAddress): Promise<SocketOwners | undefined> {
  // A kernel may lack sock_diag(7). One that has it knows the listener.
  if (!ffiObstacle() && findTcpSocket(endOf(listener), { ...endOf(listener), port: 0 })) {
    return { own: effectiveUid(), ownerOf: askKernel };
  }
  if (!isGranted({ name: "read", path: "/proc" })) return undefined;
  const effective = /^Uid:\s+\d+\s+(\d+)/m.exec(await read("/proc/self/status"));
  return effective ? new ProcTables(Number(effective[1])) : undefined;
}

function askKernel(peer: TcpAddress, local: TcpAddress): number | undefined {
  const socket = findTcpSocket(endOf(peer), endOf(local));
  // A socket that has been closed counts as root's.
  return socket?.state === ESTABLISHED ? socket.uid : undefined;
}

function endOf({ hostname, port }: TcpAddress): TcpEnd {
  return { ip: ipBytes(hostname.replace(/^::ffff:/, ""))!, port };
}

/** Reads the tables of proc(5), which list every socket. */
export class ProcTables implements SocketOwners {
  readonly own: number;
  #last: Promise<unknown> = Promise.resolve();
  /** The reading that has yet to start. A burst of connections shares it. */
  #next: Promise<Map<string, number>> | undefined;

  constructor(own: number) {
    this.own = own;
  }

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
      if (parseInt(state, 16) === ESTABLISHED) owners.set(`${source} ${target}`, Number(uid));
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
