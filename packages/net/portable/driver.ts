import { once } from "node:events";
import { type AddressInfo, createServer, type ListenOptions, type Server, Socket } from "node:net";
import { clearInterval, setInterval } from "node:timers";
import type { Address } from "@netrole/core";
import type {
  Adopt,
  Binding,
  BindOptions,
  Capabilities,
  Connection,
  ConnectOptions,
  Driver,
} from "@netrole/core/internal";
import { messageOf, refuseMarks } from "@netrole/core/internal";
import { demandLocalPermission, demandPermission } from "../permission.ts";
import { SystemDriver } from "../system_driver.ts";
import { systemFailure } from "../system_failure.ts";
import { portableCapabilities } from "./capabilities.ts";
import { adoptSocket, nodePath } from "./sockets.ts";

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

/** The driver on `node:net`, for every system and runtime. */
export class PortableDriver extends SystemDriver implements Driver {
  readonly name = "portable";

  get capabilities(): Partial<Capabilities> {
    return portableCapabilities(this.loop);
  }

  async listen(address: Address, options: BindOptions, adopt: Adopt): Promise<Binding> {
    const { backlog, reusePort, ipv6Only } = options;
    demandPermission(address);
    const where = address.transport === "unix"
      ? { path: nodePath(address.path), backlog }
      : { host: address.hostname, port: address.port, backlog, reusePort, ipv6Only };
    const server = await this.#open(where, adopt);
    const bound = address.transport === "unix" ? address : { ...address, port: portOf(server) };
    return bindingOf(server, bound, backlog);
  }

  async inherit(fd: number, backlog: number, adopt: Adopt): Promise<Binding> {
    const server = await this.#open({ fd, backlog }, adopt);
    const found = server.address() as AddressInfo | string | null;
    // The runtimes do not ask the system for the path of a Unix socket that they did not bind.
    const address: Address = typeof found === "object" && found?.port
      ? { transport: "tcp", hostname: found.address, port: found.port }
      : { transport: "unix", path: typeof found === "string" ? found : "" };
    return bindingOf(server, address, backlog);
  }

  connect(address: Address, options: ConnectOptions, adopt: Adopt): Connection {
    refuseMarks(this.name, options);
    const { name, localAddress } = options;
    demandLocalPermission(localAddress);
    // Where only the name is allowed, the runtime insists on looking it up itself.
    const byName = demandPermission(address, name);
    const socket = new Socket(SOCKET_OPTIONS);
    const wsi = adoptSocket(socket, adopt);
    socket.once("connect", () => {
      if (wsi.state === "connecting") wsi.establish();
    });
    try {
      if (address.transport === "unix") socket.connect(nodePath(address.path));
      else {
        const host = byName ? name! : address.hostname;
        socket.setNoDelay().connect({ host, port: address.port, localAddress });
      }
    } catch (error) {
      wsi.abort(systemFailure(error));
    }
    return wsi;
  }

  stop(): void {}

  async #open(where: ListenOptions & { fd?: number }, adopt: Adopt): Promise<Server> {
    this.prepareToListen();
    const server = createServer(SOCKET_OPTIONS, (socket) => adoptSocket(socket, adopt).establish());
    const listening = once(server, "listening");
    server.listen(where);
    await listening;
    server.on("error", (error) => this.loop.log.warn(`Cannot accept: ${messageOf(error)}`));
    return server;
  }
}

function bindingOf(server: Server, address: Address, backlog: number): Binding {
  const stalls = typeof Deno !== "undefined" && address.transport === "tcp";
  const nudging = stalls ? keepAccepting(server, backlog) : undefined;
  return {
    address,
    setRef: (ref) => void (ref ? server.ref() : server.unref()),
    close(): void {
      clearInterval(nudging);
      server.close();
    },
  };
}

/**
 * After an accept fails for want of descriptors, Deno's `node:net` says nothing and never accepts
 * again. Telling a TCP handle to listen once more wakes it, and makes no system call. On Deno 2.8
 * the same call closes a Unix socket.
 */
function keepAccepting(server: Server, backlog: number): ReturnType<typeof setInterval> {
  return setInterval(() => Reflect.get(server, "_handle")?.listen?.(backlog), 1000).unref();
}

function portOf(server: Server): number {
  return (server.address() as AddressInfo).port;
}
