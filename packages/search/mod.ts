/**
 * Full-text search from an index file: suggestions, ranked files and quoted lines, and a Fetch
 * handler with a search-as-you-type page.
 *
 * ```ts
 * import { indexDirectory, openIndex } from "@netrole/search";
 *
 * await indexDirectory("docs", "docs.index");
 * using index = openIndex("docs.index");
 * for (const { path, line, text } of index.lines("backpress*")) console.log(path, line, text);
 * ```
 *
 * @module
 */

export { type DirectoryOptions, indexDirectory, type IndexReport } from "./directory.ts";
export { SearchError } from "./errors.ts";
export { type SearchHandler, searchHandler, type SearchHandlerOptions } from "./handler.ts";
export { openIndex, type SearchIndex } from "./reader.ts";
export type {
  CompleteOptions,
  FileMatch,
  FoundLine,
  LineMatch,
  SearchOptions,
  SearchResult,
  Suggestion,
} from "./results.ts";
export {
  type FileOptions,
  type FileSink,
  type IndexWriter,
  writeIndex,
  type WriteOptions,
} from "./writer.ts";
