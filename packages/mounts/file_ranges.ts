import { encodeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { type ByteRange, contentRange, createResponse, fieldValue } from "@netrole/http/internal";
import { type StoredFile, streamFile } from "./file_store.ts";
import { plain, without } from "./handler.ts";

/** How many bytes a file has. */
export function sizeOf(file: StoredFile): number {
  return file.bytes?.length ?? file.stats.size;
}

/** The 206 or 416 for `ranges` of a file whose whole response would have had `head`. */
export function sendRanges(
  request: Request,
  file: StoredFile,
  head: readonly Field[],
  ranges: readonly ByteRange[],
): Response {
  const size = sizeOf(file);
  if (ranges.length === 0) {
    return plain(request, 416, undefined, [["content-range", `bytes */${size}`]]);
  }
  if (ranges.length === 1) {
    const [{ start, end }] = ranges;
    const fields = without(head, ["content-length"]);
    fields.push(["content-range", contentRange(ranges[0], size)]);
    fields.push(["content-length", `${end - start}`]);
    const body = file.bytes?.subarray(start, end) ?? streamFile(file, ranges);
    return createResponse(request, 206, fields, body);
  }
  // RFC 9110 §14.6.
  const boundary = crypto.randomUUID();
  const type = fieldValue(head, "content-type");
  const opening = `\r\n--${boundary}\r\n${type ? `content-type: ${type}\r\n` : ""}content-range: `;
  const pieces = ranges.flatMap((range) => {
    return [encodeUtf8(`${opening}${contentRange(range, size)}\r\n\r\n`), range];
  });
  pieces.push(encodeUtf8(`\r\n--${boundary}--\r\n`));
  const length = pieces.reduce((sum, it) => sum + ("end" in it ? it.end - it.start : it.length), 0);
  const fields = without(head, ["content-length", "content-type"]);
  fields.push(["content-type", `multipart/byteranges; boundary=${boundary}`]);
  fields.push(["content-length", `${length}`]);
  return createResponse(request, 206, fields, streamFile(file, pieces));
}
