/** A configuration with its defaults filled in. It is plain data: paths are absolute and durations are in milliseconds. */
export interface ServerConfig {
  /** The configuration's folder. */
  readonly directory: string;
  /** What `_lws_ddir_` stood for. */
  readonly dataDirectory: string;
  /** The user to serve as, by name or number. */
  readonly user?: string | number;
  /** The group to serve as, by name or number. */
  readonly group?: string | number;
  /** How many threads serve. */
  readonly threads: number;
  /** The `Server` header. */
  readonly serverString?: string;
  /** The folders that hold plugins. */
  readonly pluginDirectories: readonly string[];
  /** The time allowed for a step such as a handshake. */
  readonly timeout: number;
  /** The silence after which a WebSocket is pinged, or 0 for never. */
  readonly pingInterval: number;
  /** The answers to requests whose `User-Agent` has a keyword. */
  readonly rejections: readonly { keyword: string; status: number; text: string }[];
  /** The most connections from one address. */
  readonly maxConnectionsPerAddress?: number;
  /** The most requests in progress from one address. */
  readonly maxRequestsPerAddress?: number;
  /** The vhosts, in the order of their files. */
  readonly vhosts: readonly VhostConfig[];
}

/** Where a vhost listens. With no `interface` it listens everywhere; a `path` with `@` is abstract. */
export type ListenConfig =
  | {
    readonly kind: "tcp";
    readonly port: number;
    readonly interface?: string;
    readonly family: "any" | "ipv4" | "ipv6";
  }
  | {
    readonly kind: "unix";
    readonly path: string;
    readonly user?: string;
    readonly group?: string;
  }
  | { readonly kind: "none" };

/** One side's TLS. Whatever is absent is left to the TLS engine. */
export interface TlsConfig {
  /** The file of the certificate. */
  readonly cert?: string;
  /** The file of its key. */
  readonly key?: string;
  /** The file of the authorities. On a server, it does not by itself ask clients for certificates. */
  readonly ca?: string;
  /** The ciphers up to TLS 1.2. */
  readonly ciphers?: string;
  /** The ciphers of TLS 1.3. */
  readonly tls13Ciphers?: string;
  /** The groups for the key exchange. */
  readonly curves?: string;
  /** The oldest version. */
  readonly minVersion: "TLSv1.2" | "TLSv1.3";
  /** The newest version. */
  readonly maxVersion: "TLSv1.2" | "TLSv1.3";
  /** False if sessions must not be resumed. */
  readonly resume?: false;
}

/** The TLS that a vhost serves. */
export interface ServerTlsConfig extends TlsConfig {
  /** The file of the certificate. */
  readonly cert: string;
  /** The file of its key. */
  readonly key: string;
  /** The application protocols, best first. */
  readonly alpn: readonly string[];
  /** Whether a client must show a certificate from `ca`. */
  readonly clientCertificateRequired: boolean;
  /** Whether the vhost starts before `cert` and `key` exist. */
  readonly ignoreMissingCertificate: boolean;
  /** Whether a connection with no TLS is kept, for `plainHttp` or a fallback. */
  readonly allowNonTls: boolean;
  /** What becomes of HTTP with no TLS on this port. */
  readonly plainHttp: "refuse" | "redirect" | "serve";
}

/** One vhost. */
export interface VhostConfig {
  /** The name that SNI and `Host` are matched against. */
  readonly name: string;
  /** Where it listens. */
  readonly listen: ListenConfig;
  /** The TLS that it serves. */
  readonly tls?: ServerTlsConfig;
  /** The TLS of the connections that it makes. */
  readonly clientTls: TlsConfig;
  /** Whether responses carry `Strict-Transport-Security`. */
  readonly sts: boolean;
  /** More headers for its responses. */
  readonly headers: readonly (readonly [string, string])[];
  /** The file of its access log. */
  readonly accessLog?: string;
  /** How long an idle HTTP connection is kept, or 0 for not at all. */
  readonly keepAliveTimeout: number;
  /** The URL path of its page for 404. */
  readonly notFoundDocument?: string;
  /** Whether an upgrade's `Host` must be this vhost's name. */
  readonly strictHostCheck: boolean;
  /** Whether a WebSocket client must name a subprotocol. */
  readonly requireSubprotocol: boolean;
  /** The plugin that takes every connection, or those that are not HTTP. */
  readonly raw?: { readonly when: "always" | "fallback"; readonly protocol: string };
  /** Its mounts, as they were written. */
  readonly mounts: readonly MountConfig[];
  /** The plugins that it names. */
  readonly protocols: readonly ProtocolConfig[];
}

/** What answers at a mount. A proxy with a `socketPath` reaches its `url` through that Unix socket. */
export type OriginConfig =
  | {
    readonly kind: "file";
    readonly root: string;
    readonly defaultDocument: string;
    readonly extraMimeTypes: Readonly<Record<string, string>>;
    readonly cacheControl: string;
  }
  | { readonly kind: "redirect"; readonly url: string; readonly appendPath: boolean }
  | { readonly kind: "proxy"; readonly url: string; readonly socketPath?: string }
  | {
    readonly kind: "cgi";
    readonly script: string;
    readonly env: Readonly<Record<string, string>>;
    readonly timeout: number;
    readonly cwd?: string;
  }
  | {
    readonly kind: "callback";
    readonly protocol: string;
    readonly options: Readonly<Record<string, string>>;
  };

/** One mount. */
export interface MountConfig {
  /** The URL path where it starts. */
  readonly mountpoint: string;
  /** What answers. */
  readonly origin: OriginConfig;
  /** Whether only the mountpoint itself matches. */
  readonly exactMatch: boolean;
  /** Whether it takes WebSocket handshakes. If not, they are routed as if it were not there. */
  readonly webSockets: boolean;
  /** The file of `user:password` lines that guards it. */
  readonly basicAuth?: string;
  /** More headers for its responses. */
  readonly headers: readonly (readonly [string, string])[];
}

/** A plugin's setting. Numbers and switches are text, and a repeated key is a list. */
export type PluginSetting = string | readonly PluginSetting[] | {
  readonly [name: string]: PluginSetting;
};

/** One entry of `ws-protocols`. */
export interface ProtocolConfig {
  /** The plugin's name. */
  readonly name: string;
  /** Whether it takes WebSocket clients that name no subprotocol. */
  readonly default: boolean;
  /** Whether it takes raw connections. */
  readonly raw: boolean;
  /** The file of `user:password` lines that guards its handshake. */
  readonly basicAuth?: string;
  /** All of its keys, for the plugin's `init`. */
  readonly options: Readonly<Record<string, PluginSetting>>;
}
