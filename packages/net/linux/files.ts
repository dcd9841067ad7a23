import { closeSync, fstatSync } from "node:fs";
import { type FileMode, type SerialSettings, UsageError } from "@netrole/core";
import type { Adopt, Connection } from "@netrole/core/internal";
import {
  descriptorCalls,
  duplicateDescriptor,
  makeRaw,
  NONBLOCK,
  setStatusFlags,
  Sock,
  socketAddress,
  socketCalls,
  statusFlags,
} from "@netrole/sys/internal";
import { adoptChannel } from "../channel.ts";
import { demand, demandPermission } from "../permission.ts";
import { fileChannel, openPath, refuseLineSettings } from "../portable/files.ts";
import { polledChannel } from "./polled_channel.ts";
import type { Poller } from "./poller.ts";
import { type Sockets, toAddress } from "./sockets.ts";

/** The `files` capability. Deno opens the path, so its own rules for links and devices hold. */
export function openFile(
  poller: Poller,
  path: string,
  mode: FileMode,
  serial: SerialSettings,
  adopt: Adopt,
): Connection {
  const fd = openPath(path, mode);
  let copy: number;
  try {
    if (!makeRaw(fd, serial)) refuseLineSettings(path, serial);
    // A disk may keep a read waiting, so that is left to the runtime's threads.
    if (fstatSync(fd).isFile()) return adoptChannel(fileChannel(fd, mode, false), adopt);
    copy = takeOver(fd);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return adoptChannel(polledChannel(poller, copy), adopt);
}

/** The `descriptors` capability. */
export function adoptDescriptor(
  poller: Poller,
  sockets: Sockets,
  fd: number,
  adopt: Adopt,
): Connection {
  const flags = statusFlags(fd);
  const type = new Int32Array(1);
  const isSocket = !socketCalls().getsockopt(
    fd,
    Sock.SOL_SOCKET,
    Sock.SO_TYPE,
    type,
    Uint32Array.of(4),
  );
  const peer = isSocket && type[0] === Sock.STREAM ? socketAddress(fd, "remote") : undefined;
  if (isSocket && !peer) {
    const message = `Descriptor ${fd} is a socket, but not a connected stream socket.`;
    throw new UsageError("invalid_argument", message);
  }
  // Deno lets every program use the standard three. Any other could stand for any file at all.
  if (fd > 2 && peer && "port" in peer) {
    demandPermission(toAddress(peer));
  } else if (fd > 2) {
    demand({ name: "read" }, `descriptor ${fd}`);
    demand({ name: "write" }, `descriptor ${fd}`);
  }
  if (!peer) return adoptChannel(polledChannel(poller, takeOver(fd)), adopt);
  setStatusFlags(fd, flags | NONBLOCK);
  return sockets.adopt(takeOver(fd), adopt, false);
}

/** Trades `fd` for a copy that Deno knows nothing of. The standard three stay open. */
function takeOver(fd: number): number {
  const copy = duplicateDescriptor(fd);
  if (fd <= 2) return copy;
  try {
    closeSync(fd);
  } catch {
    // Deno only closes what it opened.
    descriptorCalls().close(fd);
  }
  return copy;
}
