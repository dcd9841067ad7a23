import { lazyLibc } from "./libc.ts";

const libc = lazyLibc({
  killpg: { parameters: ["i32", "i32"], result: "i32" },
  getpgid: { parameters: ["i32"], result: "i32" },
});

/** Sends a signal to what is left of a process group, whose leader may have been `reaped`. */
export function killGroup(group: number, signal: number, reaped: boolean): void {
  // An id is only given out again once its group is empty, so a process that has it is a stranger.
  if (!reaped || libc().getpgid(group) < 0) libc().killpg(group, signal);
}
