import { copyBytes } from "./bytes.ts";
import type { DatagramBinding, DatagramOptions, UdpAddress } from "./datagrams.ts";

/** What datagrams need of the in-memory network. */
export interface DatagramNetwork {
  readonly partitioned: boolean;
  /** Runs `task` at the end of the turn. */
  defer(task: () => void): void;
}

interface Station extends DatagramOptions {
  readonly groups: Set<string>;
}

const WILDCARDS: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** UDP in memory: whole datagrams, in order, lost only while the network is partitioned. */
export class MemoryDatagrams {
  readonly #network: DatagramNetwork;
  readonly #ports = new Map<number, Set<Station>>();
  #nextPort = 49152;

  constructor(network: DatagramNetwork) {
    this.#network = network;
  }

  bind(options: DatagramOptions): Promise<DatagramBinding> {
    const local = { ...options.local, port: options.local.port || this.#nextPort++ };
    const sharers = this.#ports.get(local.port) ?? new Set();
    for (const other of sharers) {
      const overlaps = covers(other.local, local) || covers(local, other.local);
      if (overlaps && !(other.reuseAddress && options.reuseAddress)) {
        return Promise.reject(Object.assign(new Error("in use"), { code: "EADDRINUSE" }));
      }
    }
    const station: Station = { ...options, local, groups: new Set() };
    this.#ports.set(local.port, sharers.add(station));
    return Promise.resolve({
      address: local,
      send: (bytes, to) => {
        const copy = copyBytes(bytes);
        if (!this.#network.partitioned) this.#network.defer(() => this.#deliver(station, copy, to));
        return true;
      },
      setMembership: (group, member) => void station.groups[member ? "add" : "delete"](group),
      setRef(): void {},
      close: () => Promise.resolve(void sharers.delete(station)),
    });
  }

  #deliver(sender: Station, bytes: Uint8Array, to: UdpAddress): void {
    const { hostname } = sender.local;
    const from = { ...sender.local, hostname: WILDCARDS[hostname] ?? hostname };
    const multicast = /^(22[4-9]|23\d)\.|^ff..:/i.test(to.hostname);
    const hearers = [...this.#ports.get(to.port) ?? []].filter(({ local, remote, groups }) =>
      covers(local, to) && (!multicast || groups.has(to.hostname)) &&
      (!remote || (remote.hostname === from.hostname && remote.port === from.port))
    );
    if (multicast && sender.multicastLoopback === false) return;
    for (const hearer of multicast ? hearers : hearers.slice(-1)) hearer.receive(bytes, from);
    if (hearers.length === 0 && sender.remote && !multicast) {
      sender.fail(Object.assign(new Error("refused"), { code: "ECONNREFUSED" }));
    }
  }
}

function covers(bound: UdpAddress, address: UdpAddress): boolean {
  return bound.hostname in WILDCARDS || bound.hostname === address.hostname;
}
