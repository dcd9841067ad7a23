/** The flags that name files, checked at the start rather than when a provider comes. */

import { FlagError } from "../cli.ts";

function attempt<Value>(flag: string, path: string, work: () => Value): Value {
  try {
    return work();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) {
      throw new FlagError(`${flag}: cannot find "${path}".`);
    }
    throw new Error(`${flag}: ${(error as Error).message}`);
  }
}

/** The content of the file that a flag names. */
export function readFlag(flag: string, path: string): Uint8Array {
  return attempt(flag, path, () => Deno.readFileSync(path));
}

/** The real path of the program or folder that a flag names, if it is given. */
export function pathFlag(
  flag: string,
  path: string | undefined,
  kind: "program" | "folder",
): string | undefined {
  if (path === undefined) return;
  const { isFile, isDirectory, mode } = attempt(flag, path, () => Deno.statSync(path));
  if (kind === "folder" ? isDirectory : isFile && mode! & 0o111) return Deno.realPathSync(path);
  throw new FlagError(
    `${flag}: "${path}" is not a ${kind === "folder" ? kind : "file that can be run"}.`,
  );
}
