import { checkOptions, is, onAbort, type Rules } from "@netrole/core/internal";
import type { Filesystem } from "@netrole/fuse/filesystem";
import { defaultContext } from "@netrole/net";
import type { Socket } from "@netrole/ws";
import { DEFAULT_TIMEOUT } from "../calls.ts";
import { checkFilesystem, Lender } from "../lender.ts";
import { dial, DIAL_RULES, type DialOptions, type Link, linkOf } from "../web_socket.ts";
import { adaptedFilesystem } from "./adapted_filesystem.ts";
import { LentInodes } from "./lent_inodes.ts";
import { fieldsOf, Rpc, type RpcMethods } from "./rpc.ts";
import { ADAPTER_SERVER, fileMethods, PROVIDER_SERVER } from "./servers.ts";

/** Options for {@linkcode connectAdapter} and {@linkcode connectProvider}. */
export interface ClientOptions extends DialOptions {
  /** The filesystem's name: letters, digits and `_`. */
  name: string;
  /** What to authenticate with, such as `{ type: "username", username, password }`. @default none */
  credentials?: { readonly type: string; readonly [key: string]: string };
  /** Milliseconds for a call's answer. @default 10000 */
  timeout?: number;
}

/** An adapter's connection to a provider. */
export interface Adapter extends Link {
  /** The provider's files, to mount. Calls fail with `EIO` once the provider has gone. */
  readonly filesystem: Filesystem;
}

const RULES: Rules<ClientOptions> = {
  ...DIAL_RULES,
  name: is.string,
  credentials: (value) =>
    typeof fieldsOf(value).type === "string" ? undefined : 'an object with a "type"',
  timeout: is.duration,
};

/**
 * Dials a provider and asks it for a filesystem. It rejects as `connect` of `@netrole/ws` does, or
 * with a `FilesystemError`: `EACCES` for wrong credentials.
 */
export async function connectAdapter(url: string | URL, options: ClientOptions): Promise<Adapter> {
  checkOptions("connectAdapter", { ...options, name: options?.name ?? null }, RULES);
  const socket = await dial(url, PROVIDER_SERVER, options);
  const rpc = start(socket, options, {});
  const link = linkOf(socket, () => rpc.end());
  const { id } = fieldsOf(await introduce(rpc, link, options));
  return {
    ...link,
    filesystem: adaptedFilesystem(rpc, typeof id === "string" ? id : options.name),
  };
}

/** Dials an adapter and lends it `filesystem`. It rejects as {@linkcode connectAdapter} does. */
export async function connectProvider(
  url: string | URL,
  filesystem: Filesystem,
  options: ClientOptions,
): Promise<Link> {
  checkOptions("connectProvider", { ...options, name: options?.name ?? null }, RULES);
  checkFilesystem("connectProvider", filesystem);
  const socket = await dial(url, ADAPTER_SERVER, options);
  const lender = new Lender(filesystem, options.context ?? defaultContext());
  const rpc = start(
    socket,
    options,
    fileMethods(new Map([[options.name, new LentInodes(lender)]])),
  );
  const link = linkOf(socket, () => (rpc.end(), lender.end(rpc.intake)));
  await introduce(rpc, link, options);
  return link;
}

function start(socket: Socket, options: ClientOptions, methods: RpcMethods): Rpc {
  const { context = defaultContext(), timeout = DEFAULT_TIMEOUT } = options;
  const rpc = new Rpc(socket, context, timeout, methods);
  socket.onMessage((data) => rpc.receive(data));
  return rpc;
}

async function introduce(
  rpc: Rpc,
  link: Link,
  { name, credentials, signal }: ClientOptions,
): Promise<unknown> {
  const forget = onAbort(signal, () => rpc.end());
  try {
    if (credentials) {
      const { type, ...values } = credentials;
      await rpc.call("authenticate", [type, values]);
    }
    return await rpc.call("add_filesystem", [name]);
  } catch (error) {
    await link.close();
    throw signal?.aborted ? signal.reason : error;
  } finally {
    forget();
  }
}
