import { parentPort } from "node:worker_threads";
import { messageOf } from "@netrole/core/internal";
import { SearchError } from "./errors.ts";
import { openIndex } from "./reader.ts";
import type { CompleteOptions, SearchOptions } from "./results.ts";

/** A call on an index. */
export interface Question {
  readonly file: string;
  readonly method: "search" | "complete";
  readonly text: string;
  readonly options: SearchOptions & CompleteOptions;
}

/** What came of it. */
export type Answer = { value: unknown } | { code: SearchError["code"]; message: string };

/** Answers questions. The file is opened for each, so a new index is seen at once. */
export function work(): void {
  parentPort!.on("message", (question: Question) => parentPort!.postMessage(answer(question)));
}

function answer({ file, method, text, options }: Question): Answer {
  try {
    const index = openIndex(file);
    try {
      return { value: index[method](text, options) };
    } finally {
      index.close();
    }
  } catch (error) {
    const code = error instanceof SearchError ? error.code : "storage";
    return { code, message: messageOf(error) };
  }
}
