import { resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { UsageError } from "@netrole/core";
import { checkOptions } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  checkConditions,
  type Content,
  createResponse,
  fieldsOf,
  fieldValue,
  parseRanges,
  rangeApplies,
} from "@netrole/http/internal";
import { acceptedCodings, type Coding, pack, SUFFIXES } from "./codings.ts";
import { cacheControlOf, FILES_RULES, type FilesOptions } from "./file_options.ts";
import { sendRanges, sizeOf } from "./file_ranges.ts";
import { FileStore, type StoredFile, streamFile } from "./file_store.ts";
import { type ClientInfo, contextOf, type Handler, plain, without } from "./handler.ts";
import { isCompressible, mediaTypes, type TypeOf } from "./media_types.ts";
import { oneSlash, redirectTo } from "./redirect.ts";
import { mountOf } from "./router.ts";
import { decodePath, hidesSegment, splitUrl } from "./url_path.ts";

type Answer = Response | Promise<Response>;

/** Below this many bytes, compression saves less than its fields cost. */
const MIN_COMPRESSED = 256;
const MAX_PATH = 4096;
const DOTFILE = /\/\.(?!well-known(?:\/|$))/;
/** Windows has other names for a file: streams, short names, and a dot or space at the end. */
const ALIAS = sep === "\\" ? /[:<>"|?*]|~\d|[. ](?:\/|$)/ : undefined;

/** Makes a handler that serves the files below `root`, and never any outside it. */
export function files(root: string | URL, options: FilesOptions = {}): Handler {
  checkOptions("files", options, FILES_RULES);
  if (!(root instanceof URL) && (typeof root !== "string" || root === "")) {
    throw new UsageError("invalid_argument", "files: the first argument is the folder to serve.");
  }
  const isUrl = root instanceof URL || root.startsWith("file://");
  const folder = new Folder(isUrl ? fileURLToPath(root) : resolve(root), options);
  return (request, info) => folder.answer(request, info);
}

/** A name from the options, as a path from the root. */
function ownName(option: string, name: string): string {
  const path = oneSlash(`/${name}`);
  if (!path.endsWith("/") && !hidesSegment(path)) return path;
  throw new UsageError("invalid_option", `files: "${option}" must name a file inside the root.`);
}

class Folder {
  readonly #options: FilesOptions;
  readonly #store: FileStore;
  readonly #typeOf: TypeOf;
  readonly #cacheControl: string;
  readonly #index: string | undefined;
  readonly #notFound: string | Handler | undefined;

  constructor(root: string, options: FilesOptions) {
    const { index = "index.html", cacheSize = 32 << 20, maxCachedFile = 2 << 20, notFound } =
      options;
    this.#options = options;
    this.#store = new FileStore(root, cacheSize, maxCachedFile, options.guarded);
    this.#typeOf = mediaTypes(options.types ?? "all", options.extraTypes ?? {});
    this.#cacheControl = cacheControlOf(options.cacheControl);
    this.#index = index === false ? undefined : ownName("index", index).slice(1);
    this.#notFound = typeof notFound === "string" ? ownName("notFound", notFound) : notFound;
  }

  answer(request: Request, info: ClientInfo | void): Answer {
    const { path } = mountOf(request);
    if (path.length > MAX_PATH) return plain(request, 414);
    let name = decodePath(path);
    if (!this.#allows(path, name)) return this.#missing(request, info);
    if (name.includes("//")) name = name.replace(/\/+/g, "/");
    const listing = name.endsWith("/");
    if (listing) name += this.#index ?? "";
    const file = this.#store.find(name, contextOf(request));
    if (file === "folder" && !listing) {
      const { path, query } = splitUrl(request.url);
      return redirectTo(request, 301, `${oneSlash(path)}/${query}`);
    }
    const head = typeof file === "string" ? undefined : this.#head(name, file, "");
    if (file === "forbidden" && this.#typeOf(name) !== undefined) return plain(request, 403);
    if (typeof file === "string" || !head) return this.#missing(request, info);
    const { method } = request;
    if (method !== "GET" && method !== "HEAD") {
      return plain(request, 405, undefined, [["allow", "GET, HEAD"]]);
    }
    return this.#send(request, name, file, head);
  }

  #allows(path: string, name: string): boolean {
    // No file has a slash in its name, and to Windows a backslash is one.
    if (name !== path && (/%2f|%5c/i.test(path) || hidesSegment(name))) return false;
    return (this.#options.dotfiles || !DOTFILE.test(name)) && !ALIAS?.test(name);
  }

  #missing(request: Request, info: ClientInfo | void): Answer {
    const page = this.#notFound;
    if (typeof page === "function") return page(request, info);
    const file = page && this.#store.find(page, contextOf(request));
    if (typeof file !== "object") return plain(request, 404);
    const fields: Field[] = [
      ["content-type", this.#typeOf(page!) || "text/html"],
      ["content-length", `${sizeOf(file)}`],
    ];
    return createResponse(request, 404, fields, request.method === "HEAD" ? undefined : all(file));
  }

  #send(request: Request, name: string, file: StoredFile, head: readonly Field[]): Answer {
    const asked = fieldsOf(request);
    const range = request.method === "GET" ? fieldValue(asked, "range") : undefined;
    // Ranges are always of the file as it is, so that a download can be resumed.
    const accepted = range === undefined ? fieldValue(asked, "accept-encoding") : undefined;
    const coded = accepted && this.#sendCoded(request, asked, name, file, accepted);
    if (coded) return coded;
    const unmet = refuseUnmet(request, asked, file, head);
    if (unmet) return unmet;
    const ranges = range && rangeApplies(asked, file) && parseRanges(range, sizeOf(file));
    if (ranges) return sendRanges(request, file, head, ranges);
    return createResponse(request, 200, head, request.method === "HEAD" ? undefined : all(file));
  }

  #sendCoded(
    request: Request,
    asked: readonly Field[],
    name: string,
    file: StoredFile,
    accepted: string,
  ): Answer | undefined {
    const codings = acceptedCodings(accepted);
    const send = (source: StoredFile, head: readonly Field[], content: () => Content): Response =>
      refuseUnmet(request, asked, source, head) ??
        createResponse(request, 200, head, request.method === "HEAD" ? undefined : content());

    for (const coding of this.#options.precompressed ? codings : []) {
      const ready = this.#store.find(name + SUFFIXES[coding], contextOf(request));
      if (typeof ready === "string") continue;
      return send(ready, this.#head(name, ready, coding, sizeOf(ready))!, () => all(ready));
    }
    const coding = codings.find((it) => it === "gzip" || (it === "br" && file.bytes));
    if (!coding || !this.#compresses(file, fieldValue(file.heads.get("")!, "content-type"))) return;
    if (!file.bytes) {
      return send(file, this.#head(name, file, coding)!, () => {
        const gzip = new CompressionStream("gzip") as TransformStream<Uint8Array, Uint8Array>;
        return (all(file) as ReadableStream<Uint8Array>).pipeThrough(gzip);
      });
    }
    const sendPacked = (bytes: Uint8Array): Response =>
      send(file, this.#head(name, file, coding, bytes.length)!, () => bytes);
    const packed = file.packed.get(coding) ?? this.#pack(name, file, coding);
    return packed instanceof Uint8Array ? sendPacked(packed) : packed.then(sendPacked);
  }

  #pack(name: string, file: StoredFile, coding: Coding): Promise<Uint8Array> {
    const packing = pack(file.bytes!, coding).then((bytes) => {
      file.packed.set(coding, bytes);
      this.#store.charge(name, file, bytes.length);
      return bytes;
    });
    file.packed.set(coding, packing);
    return packing;
  }

  #compresses(file: StoredFile, type: string = ""): boolean {
    return this.#options.compress !== false && sizeOf(file) >= MIN_COMPRESSED &&
      isCompressible(type);
  }

  /** The fields for sending `file` as `name` in a coding, or nothing if that is not served. */
  #head(
    name: string,
    file: StoredFile,
    coding: Coding | "",
    length: number | undefined = coding ? undefined : sizeOf(file),
  ): readonly Field[] | undefined {
    // "a.gz" has one head as the gzip of "a", and another when it is itself sent in gzip.
    const key = coding && coding + name;
    const known = file.heads.get(key);
    const type = known ? undefined : this.#typeOf(name);
    if (type === undefined) return known;
    const head: Field[] = [
      ["etag", coding ? `${file.etag.slice(0, -1)}-${coding}"` : file.etag],
      ["last-modified", new Date(file.modified).toUTCString()],
      coding ? ["content-encoding", coding] : ["accept-ranges", "bytes"],
    ];
    if (type) head.push(["content-type", type]);
    if (this.#cacheControl) head.push(["cache-control", this.#cacheControl]);
    if (length !== undefined) head.push(["content-length", `${length}`]);
    if (this.#options.precompressed || this.#compresses(file, type)) {
      head.push(["vary", "accept-encoding"]);
    }
    file.heads.set(key, head);
    return head;
  }
}

function all(file: StoredFile): Content {
  return file.bytes ?? streamFile(file, [{ start: 0, end: file.stats.size }]);
}

/** The 304 or 412, if the request's conditions call for one. `head` starts with the entity tag. */
function refuseUnmet(
  request: Request,
  asked: readonly Field[],
  { modified }: StoredFile,
  head: readonly Field[],
): Response | undefined {
  const status = checkConditions(asked, { etag: head[0][1], modified });
  if (status === 200) return undefined;
  if (status === 412) return plain(request, 412);
  const fields = without(head, ["content-length", "content-type", "content-encoding"]);
  return createResponse(request, 304, fields);
}
