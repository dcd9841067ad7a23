/**
 * A stream or a download from a URL alone, with no policy.
 *
 * ```ts no-run
 * import { download } from "@netrole/ss/url";
 *
 * await download("https://example.com/firmware.bin", "firmware.bin");
 * ```
 *
 * @module
 */

export { download, type DownloadOptions } from "./download.ts";
export { openUrl, type OpenUrlOptions } from "./open_url.ts";
export type { UrlSettings } from "./url_streams.ts";
