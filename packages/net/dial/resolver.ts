/** What a {@linkcode Resolver} is asked for. */
export interface LookupOptions {
  /** One IP version. `dial` asks for each at the same time. @default both */
  family?: 4 | 6;
  /** Aborts once the answer is no longer wanted. */
  signal?: AbortSignal;
}

/** Finds the addresses of host names, in place of the system. */
export interface Resolver {
  /** The IP addresses of `name`. It resolves with none, or rejects, if there are none. */
  lookup(name: string, options?: LookupOptions): Promise<readonly string[]>;
}
