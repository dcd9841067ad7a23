import { UsageError } from "./errors.ts";

/** Where a wsi is in its life. A role's own states live in the role. */
export type State = "connecting" | "securing" | "established" | "draining" | "closed";

const NEXT: Record<State, readonly State[]> = {
  connecting: ["securing", "established", "closed"],
  securing: ["established", "closed"],
  established: ["draining", "closed"],
  draining: ["closed"],
  closed: [],
};

/** Returns `to` if a wsi may move there from `from`, and throws otherwise. */
export function move(from: State, to: State): State {
  if (NEXT[from].includes(to)) return to;
  throw new UsageError("invalid_state", `A wsi cannot move from ${from} to ${to}.`);
}
