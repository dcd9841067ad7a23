import process from "node:process";
import { NetroleError, UsageError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { ffiObstacle, findGroup, findUser, setGroups, setUser } from "@netrole/sys/internal";
import { threadHooks } from "./thread_hooks.ts";

/** Who to run as. */
export interface Identity {
  /** A user's name or id. */
  user?: string | number;
  /** A group's name or id. @default the user's own */
  group?: string | number;
}

/** The process could not become who it was asked to. It must not go on to serve. */
export class PrivilegeError
  extends NetroleError<"unknown_user" | "unknown_group" | "not_dropped"> {}

const nameOrId = is.either(is.string, is.between(0, 2 ** 32 - 2));
const RULES: Rules<Identity> = { user: nameOrId, group: nameOrId };

/**
 * Makes the whole process run as another user and group, for good. Call it once the last privileged
 * port is bound. Root's supplementary groups are given up too, which on Deno needs `--allow-ffi`.
 */
export function dropPrivileges(identity: Identity): void {
  checkOptions("dropPrivileges", identity, RULES);
  if (identity.user === undefined && identity.group === undefined) {
    throw new UsageError("invalid_option", 'dropPrivileges: give a "user", a "group" or both.');
  }
  const obstacle = ffiObstacle();
  if (obstacle && (typeof Deno !== "undefined" || !process.setgroups)) {
    throw new UsageError("unsupported", `Cannot drop privileges here: ${obstacle}.`);
  }
  try {
    if (obstacle) dropThroughRuntime(identity);
    else dropThroughLibc(identity);
  } catch (cause) {
    if (cause instanceof NetroleError) throw cause;
    const message = `Cannot drop privileges (${messageOf(cause)}). Start the process as root.`;
    throw new PrivilegeError("not_dropped", message, { cause });
  }
  for (const hook of threadHooks.dropped) hook();
}

function dropThroughLibc({ user, group }: Identity): void {
  const account = user === undefined ? undefined : findUser(user);
  if (typeof user === "string" && !account) {
    throw new PrivilegeError("unknown_user", `There is no user called ${JSON.stringify(user)}.`);
  }
  const gid = typeof group === "string" ? findGroup(group) : group ?? account?.gid;
  if (gid === undefined) throw unknownGroup(user, group);
  setGroups(gid, account?.name);
  if (user !== undefined) setUser(account?.uid ?? user as number);
}

/** Node and Bun cannot look up a user's own group. */
function dropThroughRuntime({ user, group }: Identity): void {
  if (group === undefined) throw unknownGroup(user, group);
  process.setgroups!([group]);
  process.setgid!(group);
  if (user !== undefined) process.setuid!(user);
}

function unknownGroup(user: Identity["user"], group: Identity["group"]): PrivilegeError {
  const message = group === undefined
    ? `The group of user ${JSON.stringify(user)} is not known. Give a "group".`
    : `There is no group called ${JSON.stringify(group)}.`;
  return new PrivilegeError("unknown_group", message);
}
