/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { type FrameWriter, frameWriter } from "./frame_writer.ts";
export { wsOverH1 } from "./over_h1.ts";
export { tunnel, tunnelProtocol } from "./tunnel.ts";
export { type OwnHandlers, upgradeOne, type UpgradeSettings } from "./upgrade_one.ts";
export { closeEventFor, type Ending, errorEvent } from "./web_socket_events.ts";
