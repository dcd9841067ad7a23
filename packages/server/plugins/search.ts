import { resolve } from "node:path";
import { UsageError } from "@netrole/core";
import { checkOptions, is } from "@netrole/core/internal";
import {
  type SearchHandler,
  searchHandler,
  type SearchResult,
  type Suggestion,
} from "@netrole/search";
import type { Plugin } from "./plugin.ts";

const RULES = { status: is.string, indexpath: is.string, title: is.string };

/** Serves the search page at a `callback://` mount, and libwebsockets' `/a/` and `/r/` under it. */
export const searchPlugin: Plugin<unknown, SearchHandler> = {
  name: "lws-test-fts",
  optIn: true,

  init({ context }, options, config): SearchHandler {
    checkOptions("its settings", options, RULES);
    if (!options.indexpath) {
      throw new UsageError("invalid_option", `"indexpath" is needed. Give it the index's path.`);
    }
    const index = resolve(config.directory, options.indexpath as string);
    return searchHandler({ context, index, title: options.title as string | undefined });
  },

  destroy: (handler) => handler.close(),

  async fetch(request, _info, { mountpoint, shared }): Promise<Response> {
    const url = new URL(request.url);
    const [, task, needle] = /^\/?([ar])\/(.*)/.exec(url.pathname.slice(mountpoint.length)) ?? [];
    if (!task) return shared.fetch(request);
    url.search = `${task === "a" ? "complete" : "q"}=${
      needle.replace(/[&+]/g, encodeURIComponent)
    }`;
    const response = await shared.fetch(
      new Request(url, { method: request.method, signal: request.signal }),
    );
    if (!response.ok) return response;
    const body = await response.json();
    return Response.json({ indexed: 1, ...task === "a" ? suggestions(body) : files(body) });
  },
};

function suggestions(found: Suggestion[]): object {
  return { ac: found.map(({ word, count }) => ({ ac: word, matches: count })) };
}

function files(found: SearchResult): object {
  const fp = found.files.map(({ path, matches, totalLines, lines }) => {
    const hits = lines.map(({ line, text }) => ({ l: line, s: text }));
    return { path, matches, origlines: totalLines, hits };
  });
  return { ac: [], fp };
}
