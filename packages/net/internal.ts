/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { adoptOnSite } from "./adopt.ts";
export { DIAL_SETTING_RULES } from "./dial.ts";
export { dialUrl, parseUrl, URL_DIAL_RULES, type UrlDialSettings } from "./dial_url.ts";
export { ENDPOINT_RULES, type Resolved, resolveEndpoint } from "./endpoint.ts";
export { LISTEN_SETTING_RULES } from "./listen.ts";
export { Neighbours } from "./listener_sites.ts";
export { demand, demandPermission, isGranted } from "./permission.ts";
export {
  checkEnvironment,
  type Environment,
  startOnTerminal,
  startProcess,
} from "./start_process.ts";
export { systemFailure } from "./system_failure.ts";
export { formatIp } from "@netrole/sys/internal";
export { interfaceName } from "./dial/interface_name.ts";
export { inPrefix, ipBytes, maskIp, parsePrefix, type Prefix } from "./dial/ip_prefix.ts";
export { type NetlinkSocketOptions, openNetlinkSocket } from "./linux/netlink_socket.ts";
export { checkTls, startTls, type StartTlsOptions } from "./tls/client.ts";
export { Door } from "./door.ts";
export { HostNames, normalizeHostName } from "./tls/host_names.ts";
export { ServerTls } from "./tls/server.ts";
export { readCertificates, readIdentity, readKey, type TlsIdentity } from "./tls/pem.ts";
export {
  closeDescriptor,
  type DescriptorChannel,
  passDescriptors,
} from "./linux/descriptor_channel.ts";
export {
  isLinuxUnixSocket,
  type PeerCredentials,
  peerCredentials,
} from "./linux/peer_credentials.ts";
export { bindSocket, listeningAddress } from "./linux/open_socket.ts";
export { vacateSocketPath } from "./socket_file.ts";
export { Ledger, type LedgerMemory } from "./linux/ledger.ts";
export { type ThreadHooks, threadHooks } from "./thread_hooks.ts";
export { adoptFuseDevice, demandFuse, UNMOUNTED } from "./linux/fuse_device.ts";
export { guardGroup } from "./orphan_guard.ts";
export type { Agreement, Credentials, Session, SessionEvents, Target } from "./tls/engine.ts";
export type { LayerSettings } from "./tls/layer.ts";
export { flushName, writeWhole } from "./whole_file.ts";
