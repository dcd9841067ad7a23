import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { isFieldValue } from "@netrole/http/internal";
import type { Handler } from "./handler.ts";

/** How long clients may keep a file. */
export interface CachePolicy {
  /** Milliseconds for which a copy may be used without asking again. It is sent in seconds. */
  maxAge: number;
  /** Forbids using a copy after that, even when the server cannot be reached. @default false */
  revalidate?: boolean;
  /** Lets shared caches keep it too. @default false */
  intermediaries?: boolean;
}

/** Options for {@linkcode files}. */
export interface FilesOptions {
  /** The document that a folder's URL serves, or false for none. @default "index.html" */
  index?: string | false;
  /**
   * Which files are served: `all`, or only those with one of the 21 suffixes that `lwsws` knows or
   * one in `extraTypes`. @default "all"
   */
  types?: "all" | "lwsws";
  /** Media types by suffix, such as `.zip`. `*` takes any other file; an empty type sends none. */
  extraTypes?: Readonly<Record<string, string>>;
  /** Serves names that start with a dot. `.well-known` always is. @default false */
  dotfiles?: boolean;
  /**
   * Folders that another handler guards, whole or from the root. A link from outside one of them is
   * not followed into it. @default none
   */
  guarded?: readonly string[];
  /** A policy, or the text of `Cache-Control`. @default "no-cache": kept, but checked each time */
  cacheControl?: CachePolicy | string;
  /** Compresses text for clients that accept it. A cached file is compressed once. @default true */
  compress?: boolean;
  /** Sends `NAME.br`, `.zst` or `.gz` for `NAME`. It costs a `stat` for each. @default false */
  precompressed?: boolean;
  /** A file in the root to send with 404, or a handler for what is not there. @default plain text */
  notFound?: string | Handler;
  /** The most bytes of memory for files that are in use. @default 32 MiB */
  cacheSize?: number;
  /** A file over this, or a quarter of `cacheSize`, is streamed from disk. @default 2 MiB */
  maxCachedFile?: number;
}

/** Rules for {@linkcode FilesOptions}. */
export const FILES_RULES: Rules<FilesOptions> = {
  index: is.either(is.string, is.oneOf(false)),
  types: is.oneOf("all", "lwsws"),
  extraTypes: is.object,
  dotfiles: is.boolean,
  guarded: is.listOf(is.string),
  cacheControl: is.either(
    is.object,
    (value) => typeof value === "string" && isFieldValue(value) ? undefined : "one line of text",
  ),
  compress: is.boolean,
  precompressed: is.boolean,
  notFound: is.either(is.string, is.function),
  cacheSize: is.count,
  maxCachedFile: is.between(0, 2 ** 30),
};

const POLICY_RULES: Rules<CachePolicy> = {
  maxAge: is.between(0, Number.MAX_SAFE_INTEGER),
  revalidate: is.boolean,
  intermediaries: is.boolean,
};

/** The `Cache-Control` for a policy. */
export function cacheControlOf(policy: CachePolicy | string = "no-cache"): string {
  if (typeof policy === "string") return policy;
  checkOptions('files: "cacheControl"', { ...policy, maxAge: policy.maxAge ?? null }, POLICY_RULES);
  const { maxAge, revalidate, intermediaries } = policy;
  const text = `${intermediaries ? "public" : "private"}, max-age=${Math.floor(maxAge / 1000)}`;
  return revalidate ? `${text}, must-revalidate` : text;
}
