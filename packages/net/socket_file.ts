import { lstat, unlink } from "node:fs/promises";
import { ConnectionError, type Context } from "@netrole/core";
import { dial } from "./dial.ts";

/**
 * Whether nothing lies at `path`, once the socket file of a server that died has been removed.
 * This comes before binding, because Deno 2.8's `node:net` deletes a file that it failed to bind.
 */
export async function vacateSocketPath(context: Context, path: string): Promise<boolean> {
  // If the path cannot be looked at, binding says why.
  const found = await lstat(path).catch(() => undefined);
  if (!found?.isSocket()) return !found;
  try {
    (await dial({ context, path }, { name: "probe", data: () => 0 }, undefined)).close();
    return false;
  } catch (error) {
    if (!(error instanceof ConnectionError && error.code === "refused")) return false;
    return await unlink(path).then(() => true, () => false);
  }
}
