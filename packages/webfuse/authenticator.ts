import type { Context } from "@netrole/core";
import { encodeName } from "@netrole/fuse/filesystem";
import { spawn } from "@netrole/raw";

/** What an authenticator is told beside the credentials. */
export interface AuthenticationInfo {
  /** Aborts when its time is up. */
  readonly signal: AbortSignal;
}

/**
 * Says whether a token is good: a function, or the path of a program that reads the token from its
 * standard input and exits with 0.
 */
export type Authenticator =
  | string
  | ((token: string, info: AuthenticationInfo) => boolean | Promise<boolean>);

/** Asks `authenticator`. A program is killed when the signal aborts. */
export async function authenticate(
  authenticator: Authenticator,
  token: string,
  context: Context,
  signal: AbortSignal,
): Promise<boolean> {
  if (typeof authenticator === "function") return await authenticator(token, { signal }) === true;
  const dropped = { message(): void {} };
  const child = await spawn(authenticator, { context, signal, stdout: dropped, stderr: dropped });
  child.stdin.send(encodeName(token));
  child.stdin.end();
  const { code } = await child.exited;
  await child[Symbol.asyncDispose]();
  return code === 0;
}
