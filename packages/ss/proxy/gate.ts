import { chmod } from "node:fs/promises";
import { type Address, formatAddress, type TcpAddress, UsageError, type Wsi } from "@netrole/core";
import { dial, type Listener, type TlsServerOptions } from "@netrole/net";
import { peerCredentials } from "@netrole/net/internal";
import { effectiveUid } from "@netrole/sys/internal";
import { type SocketOwners, socketOwners } from "./socket_owners.ts";

/** Who may use a proxy. Whoever may can use every credential that the policy's streams do. */
export interface AccessOptions {
  /** The ids of the users of this machine that get in. @default the proxy's own */
  users?: readonly number[] | "any";
  /** Serves TLS. With `ca`, a client's certificate admits it from anywhere, whoever its user is. */
  tls?: TlsServerOptions;
  /** Admits other machines without a certificate: anyone who can reach the port. @default false */
  allowRemote?: boolean;
}

/** Decides which connections become clients. It admits nobody until it is `open`. */
export class Gate {
  readonly #options: AccessOptions;
  #owners: SocketOwners | undefined;
  /** The users to check for, unless something else vouches for all who can connect. */
  #users: readonly number[] | undefined;
  #open = false;

  constructor(options: AccessOptions) {
    this.#options = options;
  }

  get isOpen(): boolean {
    return this.#open;
  }

  /** Secures `listener` as the options ask, or throws if that cannot be done. */
  async open(listener: Listener): Promise<void> {
    const { users, tls, allowRemote } = this.#options;
    const { address } = listener;
    const certified = tls?.ca !== undefined && tls.clientCertificate !== "optional";
    if (address.transport === "unix") await this.#openUnix(listener, address.path);
    else if (certified || allowRemote) {
      if (Array.isArray(users)) throw refusal('"users" does not apply to clients from anywhere.');
    } else if (isLoopback(address)) await this.#openLoopback(listener);
    else {
      throw refusal(
        `${formatAddress(address)} is open to other machines. Ask for client certificates with ` +
          '"tls: { cert, key, ca }", or let anyone in with "allowRemote".',
      );
    }
    this.#open = true;
  }

  /** Why `wsi` may not be a client, or nothing if it may. */
  async objection(wsi: Wsi): Promise<string | undefined> {
    if (!this.#open) return "the proxy is still starting";
    if (!this.#users) return undefined;
    const uid = wsi.localAddress?.transport === "tcp"
      ? await this.#owners!.ownerOf(wsi.remoteAddress as TcpAddress, wsi.localAddress)
      : peerCredentials(wsi.parent ?? wsi)?.uid;
    if (uid === undefined) return "its user is not known";
    return this.#users.includes(uid) ? undefined : `the user ${uid} is not among "users"`;
  }

  async #openUnix(listener: Listener, path: string): Promise<void> {
    const { users, allowRemote } = this.#options;
    const { driver } = listener.context;
    if (allowRemote) throw refusal('"allowRemote" does not apply to a Unix socket.');
    if (driver === "memory") return;
    const isFile = !path.startsWith("@") && !path.startsWith("\\\\");
    if (users !== "any" && driver === "linux") this.#users = users ?? [effectiveUid()];
    else if (users !== "any" && (users || !isFile)) {
      throw refusal(
        `Only the Linux driver (Deno with --allow-ffi) can tell who connects to ${path}. ` +
          'Listen on a file, whose mode admits this user alone, or set "users" to "any".',
      );
    }
    if (!isFile) return;
    await chmod(path, users ? 0o666 : 0o600);
    if (!this.#users && !users) await turnAwayQueue(listener, path);
  }

  async #openLoopback({ context, address }: Listener): Promise<void> {
    const { users } = this.#options;
    if (users === "any" || context.driver === "memory") return;
    this.#owners = await socketOwners(address as TcpAddress);
    if (this.#owners) return void (this.#users = users ?? [this.#owners.own]);
    throw refusal(
      `Who connects to ${formatAddress(address)} can only be told on Linux, and on Deno with ` +
        '--allow-ffi. Use a socket file or client certificates, or set "users" to "any".',
    );
  }
}

function refusal(message: string): UsageError {
  return new UsageError("invalid_option", `serveProxy: ${message}`);
}

function isLoopback({ hostname }: Address): boolean {
  return /^(::ffff:)?127\.|^::1$/.test(hostname!);
}

/**
 * Waits until whoever connected before the file's mode was set has been turned away. Connections are
 * accepted in order, so that is when one of our own has been.
 */
async function turnAwayQueue({ context }: Listener, path: string): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  // A TLS listener waits for a hello, so this one hangs up first and waits for the answer to that.
  const open = (wsi: Wsi): void => wsi.close();
  await dial({ context, path }, { name: "probe", open, data: () => 0, closed: () => resolve() }, 0);
  await promise;
}
