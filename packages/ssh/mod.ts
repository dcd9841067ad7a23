/**
 * An SSH server to embed: a device's own command line in TypeScript, or real shells.
 *
 * ```ts
 * import { authorizedKeys, serve } from "@netrole/ssh";
 *
 * await serve({
 *   port: 2222,
 *   hostKey: "host_key",
 *   authorize: authorizedKeys("authorized_keys"),
 *   exec: (session, command) => void session.send(`You asked for ${command}\n`),
 * });
 * ```
 *
 * @module
 */

export type {
  DisconnectReason,
  Grant,
  KeyOffer,
  Outcome,
  ReadLineOptions,
  Session,
  SpawnOptions,
  SshClient,
  SshHandlers,
  Terminal,
} from "./api.ts";
export { HostKeyError } from "./errors.ts";
export { type AuthorizedKeys, authorizedKeys } from "./keys/authorized_keys.ts";
export { type HostKey, type HostKeyStore, loadHostKey } from "./keys/host_key.ts";
export type { PublicKey } from "./keys/public_key.ts";
export type { Banner, SshOptions } from "./options.ts";
export { serve, type ServeOptions, ssh } from "./service.ts";
export { systemShell, type SystemShellOptions } from "./system_shell.ts";
