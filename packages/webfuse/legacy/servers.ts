import { type Context, Sul } from "@netrole/core";
import { abortable, checkOptions, is, type Rules, withDeadline } from "@netrole/core/internal";
import { type Awaitable, type Filesystem, FilesystemError } from "@netrole/fuse/filesystem";
import { defaultContext } from "@netrole/net";
import type { Socket, WebSocketProtocol } from "@netrole/ws";
import type { AuthenticationInfo } from "../authenticator.ts";
import { DEFAULT_TIMEOUT } from "../calls.ts";
import { checkFilesystem, Lender } from "../lender.ts";
import { TOKEN_TIMEOUT, WEBFUSE_RULES } from "../service.ts";
import { refuseOrigin, SOCKET_LIMITS } from "../web_socket.ts";
import { adaptedFilesystem } from "./adapted_filesystem.ts";
import { FILE_METHODS, LentInodes } from "./lent_inodes.ts";
import { fieldsOf, Rpc, type RpcMethods } from "./rpc.ts";

export const ADAPTER_SERVER = "webfuse-adapter-server";
export const PROVIDER_SERVER = "webfuse-provider-server";

/** Says whether credentials are good. Those of the type `username` have `username` and `password`. */
export type Authenticator = (
  credentials: Readonly<Record<string, string | undefined>>,
  info: AuthenticationInfo,
) => boolean | Promise<boolean>;

/** What both kinds of server take. */
export interface ServerOptions {
  /** An authenticator for each type of credentials. With any, a client must pass one. @default none */
  authenticators?: Readonly<Record<string, Authenticator>>;
  /** Milliseconds for a call's answer, and for an authenticator's. @default 10000 */
  timeout?: number;
  /** Other origins whose pages may connect, such as `https://app.example`. @default none */
  origins?: readonly string[];
  /** The context of the listener that serves it. @default the thread's own */
  context?: Context;
}

/** Options for {@linkcode adapterServer}. */
export interface AdapterServerOptions extends ServerOptions {
  /**
   * Mounts a filesystem that a provider adds, or throws to refuse it. `name` is letters, digits and
   * `_`. What this returns is disposed when the provider leaves.
   */
  attach(name: string, filesystem: Filesystem): Awaitable<AsyncDisposable | void>;
}

/** Options for {@linkcode providerServer}. */
export interface ProviderServerOptions extends ServerOptions {
  /** The filesystems that adapters may ask for, by name. */
  filesystems: Readonly<Record<string, Filesystem>>;
}

const RULES: Rules<ServerOptions> = {
  authenticators: (all) =>
    is.object(all) || is.listOf(is.function)(Object.values(all as object))
      ? "a function for each type"
      : undefined,
  timeout: is.duration,
  origins: WEBFUSE_RULES.origins,
  context: is.object,
};

const MAX_FILESYSTEMS = 64;
/** Wrong credentials that end a connection. */
const MAX_FAILURES = 3;

/** What one kind of server does for one client. */
interface Side {
  add(name: string): Awaitable<void>;
  readonly methods?: RpcMethods;
  /** Undoes every `add`. */
  end(): Promise<unknown>;
}

/** The protocol of a server that mounts what providers bring, for `serve`, `ws` or `upgrade`. */
export function adapterServer(options: AdapterServerOptions): WebSocketProtocol {
  checkOptions("adapterServer", { ...options, attach: options?.attach ?? null }, {
    ...RULES,
    attach: is.function,
  });
  return server(ADAPTER_SERVER, options, (rpc) => {
    const mounts: Promise<AsyncDisposable | void>[] = [];
    return {
      // A mount asks for its root, and may do so before `attach` is done. The peer answers either way.
      async add(name) {
        const mount = Promise.resolve(options.attach(name, adaptedFilesystem(rpc(), name)));
        mounts.push(mount.catch(() => {}));
        await mount;
      },
      end: () => Promise.all(mounts.map(async (mount) => (await mount)?.[Symbol.asyncDispose]())),
    };
  });
}

/** The protocol of a server that lends filesystems to the adapters that dial it. */
export function providerServer(options: ProviderServerOptions): WebSocketProtocol {
  checkOptions("providerServer", { ...options, filesystems: options?.filesystems ?? null }, {
    ...RULES,
    filesystems: is.object,
  });
  const { filesystems, context = defaultContext() } = options;
  for (const each of Object.values(filesystems)) checkFilesystem("providerServer", each);
  return server(PROVIDER_SERVER, options, (rpc) => {
    const lent = new Map<unknown, LentInodes>();
    return {
      add(name) {
        if (!Object.hasOwn(filesystems, name)) throw new FilesystemError("ENOENT");
        lent.set(name, new LentInodes(new Lender(filesystems[name], context)));
      },
      methods: fileMethods(lent),
      end: () => Promise.all([...lent.values()].map(({ lender }) => lender.end(rpc().intake))),
    };
  });
}

/** A provider's methods, for the filesystems that have been added. */
export function fileMethods(lent: ReadonlyMap<unknown, LentInodes>): RpcMethods {
  return Object.fromEntries(FILE_METHODS.map((method) => [method, ([name, ...rest]: unknown[]) => {
    if (!lent.has(name)) throw new FilesystemError("EACCES");
    return lent.get(name)![method](rest);
  }]));
}

function server(
  name: string,
  options: ServerOptions,
  sideOf: (rpc: () => Rpc) => Side,
): WebSocketProtocol {
  const { authenticators = {}, timeout = DEFAULT_TIMEOUT, origins, context = defaultContext() } =
    options;
  const clients = new WeakMap<Socket, { rpc: Rpc; side: Side; limit: Sul }>();
  const expired = (): Error => new Error(`The authenticator gave no answer in ${timeout} ms.`);

  const open = (socket: Socket): void => {
    let trusted = Object.keys(authenticators).length === 0, failures = 0;
    const names = new Set<string>();
    const side = sideOf(() => rpc);
    const limit = new Sul(
      context.scheduler,
      () => socket.close(1008, "No credentials came in time."),
    );
    if (!trusted) limit.schedule(TOKEN_TIMEOUT * 1000);
    const rpc: Rpc = new Rpc(socket, context, timeout, {
      ...side.methods,
      async authenticate([type, given]) {
        if (Object.keys(authenticators).length === 0) return;
        const check = typeof type === "string" && Object.hasOwn(authenticators, type) &&
          authenticators[type];
        const strings = Object.entries(fieldsOf(given)).filter(([, value]) =>
          typeof value === "string"
        );
        const credentials = Object.fromEntries(strings) as Record<string, string>;
        trusted = check && failures < MAX_FAILURES &&
          await withDeadline(context, { timeout, expired }, (signal) => {
              return abortable(Promise.resolve(check(credentials, { signal })), signal);
            }) === true;
        if (trusted) return limit.cancel();
        if (++failures >= MAX_FAILURES) socket.close(1008, "The credentials are wrong.");
        throw new FilesystemError("EACCES");
      },
      async add_filesystem([id]) {
        if (!trusted) throw new FilesystemError("EACCES");
        if (typeof id !== "string" || !/^\w{1,255}$/.test(id)) throw new FilesystemError("EINVAL");
        if (names.has(id) || names.size >= MAX_FILESYSTEMS) throw new FilesystemError("EBUSY");
        await side.add(id);
        names.add(id);
        return { id };
      },
    }, true);
    clients.set(socket, { rpc, side, limit });
  };

  return {
    ...SOCKET_LIMITS,
    name,
    origins: "*",
    handshake: (request, info) => refuseOrigin(request, info, origins),
    open,
    message: (socket, data) => clients.get(socket)!.rpc.receive(data),
    close(socket) {
      const { rpc, side, limit } = clients.get(socket)!;
      limit.cancel();
      rpc.end();
      rpc.intake.end();
      return side.end();
    },
  };
}
