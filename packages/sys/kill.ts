import { lazyLibc } from "./libc.ts";

const libc = lazyLibc({ killpg: { parameters: ["i32", "i32"], result: "i32" } });

/** Sends a signal to what is left of a process group. */
export function killGroup(group: number, signal: number): void {
  libc().killpg(group, signal);
}
