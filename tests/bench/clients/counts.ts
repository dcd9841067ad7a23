import process from "node:process";

/**
 * Answers the harness's `count()` with the checked replies so far, and exits when the harness has
 * gone. Call it once the load is running. It works on Deno, Node and Bun.
 */
export function answerCounts(count: () => number): void {
  process.stdin.on("data", () => console.log(`count ${count()}`));
  process.stdin.on("end", () => process.exit(0));
}

/** Ends the load, and so fails the trial. */
export function fail(message: string): never {
  console.error(message);
  process.exit(1);
}
