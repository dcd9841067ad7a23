import { chmodSync, chownSync } from "node:fs";
import process from "node:process";
import { dropPrivileges, type Identity } from "@netrole/net";
import { ffiObstacle, findGroup, findUser } from "@netrole/sys/internal";

/** The numbers of a user and a group. It throws if a name is unknown. */
export function lookUpIdentity({ user, group }: Identity): { uid?: number; gid?: number } {
  if (user === undefined && group === undefined) return {};
  const obstacle = ffiObstacle();
  if (obstacle && (typeof user === "string" || typeof group !== "number")) {
    throw new Error(
      `Users and groups cannot be looked up here: ${obstacle}. Give "uid" and "gid".`,
    );
  }
  const account = user === undefined || obstacle ? undefined : findUser(user);
  const uid = typeof user === "string" ? account?.uid : user;
  const gid = typeof group === "string" ? findGroup(group) : group ?? account?.gid;
  if (user !== undefined && uid === undefined) throw new Error(`There is no user "${user}".`);
  if (gid !== undefined) return { uid, gid };
  throw new Error(
    group === undefined
      ? `The group of user ${user} is not known. Give "gid".`
      : `There is no group "${group}".`,
  );
}

/** Becomes the user and group, unless the process was started as them. */
export function assumeIdentity({ user, group }: Identity): void {
  const { uid, gid } = lookUpIdentity({ user, group });
  if (gid === undefined) return;
  const now = process.getuid?.();
  if (now !== 0 && now === (uid ?? now) && process.getgid?.() === gid) return;
  dropPrivileges({ user, group });
}

/** Gives a socket's file to a user and group, with the mode 0600 that lwsws sets. */
export function giveSocket(path: string, owner: Identity): void {
  const { uid, gid } = lookUpIdentity(owner);
  if (uid === undefined || gid === undefined) return;
  chmodSync(path, 0o600);
  chownSync(path, uid, gid);
}
