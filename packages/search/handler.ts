import { resolve } from "node:path";
import { type Context, UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules, withDeadline } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { SearchError } from "./errors.ts";
import { pageAsset } from "./page.ts";
import { checkQuery } from "./query.ts";
import { QueryThread } from "./query_thread.ts";
import { COMPLETE_RULES, SEARCH_RULES } from "./reader.ts";
import type { CompleteOptions, SearchOptions } from "./results.ts";

/** How an index is served. A request cannot raise any of the limits. */
export interface SearchHandlerOptions extends SearchOptions, CompleteOptions {
  /** The index file. It may be replaced, or first made, while it is served. */
  index: string;
  /** The page's title. @default "Search" */
  title?: string;
  /** How many matching lines a query looks at. Its time and memory grow with it. @default 100000 */
  maxMatches?: number;
  /** How many queries may wait behind the one that runs. More are answered 503. @default 64 */
  maxQueued?: number;
  /** Milliseconds that a query may wait and run before it is answered 503. @default 10000 */
  timeout?: number;
  /** Its clock times queries, and it is told of failures. @default the thread's own */
  context?: Context;
}

/** A Fetch handler, and the Worker behind it. While idle it keeps no process alive. */
export interface SearchHandler extends AsyncDisposable {
  /** Serves the page, `?q=WORDS` and `?complete=PREFIX`, at any path. */
  readonly fetch: (request: Request) => Promise<Response>;
  /** Ends the Worker. Queries that have no answer yet get 503. */
  close(): Promise<void>;
}

const RULES: Rules<SearchHandlerOptions> = {
  ...SEARCH_RULES,
  ...COMPLETE_RULES,
  index: is.string,
  title: is.string,
  maxQueued: is.count,
  timeout: is.duration,
  context: is.object,
};
/** The errors whose message names no path, and so may be shown to anyone. */
const PASSING: readonly string[] = ["queue_full", "timeout", "closed"];

/** Serves an index over HTTP. Queries run in a Worker, so the loop never waits for one. */
export function searchHandler(options: SearchHandlerOptions): SearchHandler {
  checkOptions("searchHandler", options, RULES);
  if (!options.index) {
    throw new UsageError("invalid_option", `searchHandler: "index" is needed. Give a file's path.`);
  }
  const { title = "Search", maxMatches = 100_000, maxQueued = 64, timeout = 10_000 } = options;
  const context = options.context ?? defaultContext();
  const file = resolve(options.index);
  const thread = new QueryThread(maxQueued);
  const limits = {
    search: { ...pickOptions(options, SEARCH_RULES), maxMatches },
    // Counting an occurrence costs far less than ranking a line.
    complete: { ...pickOptions(options, COMPLETE_RULES), maxMatches: 10 * maxMatches },
  };
  const expired = (): Error => new SearchError("timeout", "The search took too long. Try again.");

  async function fetch(request: Request): Promise<Response> {
    if (request.method !== "GET" && request.method !== "HEAD") {
      return json(405, { code: "method_not_allowed", message: "Use GET." }, { allow: "GET, HEAD" });
    }
    const { search, searchParams } = new URL(request.url);
    const text = searchParams.get("q") ?? searchParams.get("complete");
    if (text === null) return pageAsset(search, title);
    const method = searchParams.has("q") ? "search" : "complete";
    const question = { file, method, text, options: limits[method] } as const;
    try {
      checkQuery(text);
      const deadline = { timeout, expired, signal: request.signal };
      return json(200, await withDeadline(context, deadline, (it) => thread.ask(question, it)));
    } catch (error) {
      if (request.signal.aborted) return new Response(null, { status: 499 });
      if (!(error instanceof SearchError || error instanceof UsageError)) throw error;
      const { code, message } = error;
      if (error instanceof UsageError) return json(400, { code, message });
      if (PASSING.includes(code)) return json(503, { code, message }, { "retry-after": "1" });
      if (code === "no_index") return json(503, { code, message: "There is no index yet." });
      context.report(error, "search");
      return json(500, { code, message: "The index cannot be read." });
    }
  }

  const close = (): Promise<void> => thread.close();
  return { fetch, close, [Symbol.asyncDispose]: close };
}

function json(status: number, body: unknown, more?: Record<string, string>): Response {
  const headers = { "cache-control": "no-store", "x-content-type-options": "nosniff", ...more };
  return Response.json(body, { status, headers });
}
