import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { FormError } from "./errors.ts";
import { FormInput, type FormParser } from "./form_input.ts";
import { type FormPart, Part } from "./form_part.ts";
import { MultipartParser } from "./multipart.ts";
import { parseParameters } from "./parameters.ts";
import { UrlencodedParser } from "./urlencoded.ts";

/** The limits of {@linkcode formParts}. Past one, it throws a `FormError` with status 413. */
export interface FormOptions {
  /** The most fields and files. @default 10000 */
  maxParts?: number;
  /** The most bytes in a part's head, or in a urlencoded name. @default 16 KiB */
  maxHeaderSize?: number;
  /** The most bytes that `text()` or `bytes()` holds in memory for a part. @default 1 MiB */
  maxFieldSize?: number;
  /** The most bytes in a part, however it is read. @default only the server's `maxBodySize` */
  maxPartSize?: number;
}

const RULES: Rules<FormOptions> = {
  maxParts: is.count,
  maxHeaderSize: is.between(64, 2 ** 20),
  maxFieldSize: is.count,
  maxPartSize: is.count,
};

/**
 * The parts of a multipart or urlencoded form, as they arrive, so that an upload never has to fit
 * in memory. It throws a `FormError`, which a server turns into a 400, 413 or 415.
 *
 * ```ts
 * import { formParts } from "@netrole/http";
 *
 * async function fetch(request: Request): Promise<Response> {
 *   let size = 0;
 *   for await (const part of formParts(request)) {
 *     if (part.filename === undefined) console.log(part.name, await part.text());
 *     else for await (const chunk of part.body) size += chunk.length;
 *   }
 *   return new Response(`${size} bytes`);
 * }
 * ```
 */
export async function* formParts(
  message: Request | Response,
  options: FormOptions = {},
): AsyncGenerator<FormPart, void, undefined> {
  checkOptions("formParts", options, RULES);
  const { maxParts = 10_000, maxHeaderSize = 16 * 1024 } = options;
  const { maxFieldSize = 1024 * 1024, maxPartSize = Infinity } = options;
  if (message.bodyUsed) throw new TypeError("The body was already read.");
  const input = new FormInput(message.body);
  let part: Part | undefined;
  try {
    const parser = parserFor(message.headers, input, maxHeaderSize);
    for (let count = 1, head; (head = await parser.next()); count++) {
      if (count > maxParts) {
        throw new FormError(413, `The form has over ${maxParts} parts. "maxParts" sets the limit.`);
      }
      yield part = new Part(head, parser, { maxFieldSize, maxPartSize });
      await part.skip();
    }
  } finally {
    part?.abandon();
    input.cancel();
  }
}

function parserFor(headers: Headers, input: FormInput, maxHeaderSize: number): FormParser {
  if (!/^(?:identity)?$/i.test(headers.get("content-encoding") ?? "")) {
    throw new FormError(415, "A form must be sent with no Content-Encoding.");
  }
  const { type, parameters } = parseParameters(headers.get("content-type") ?? "");
  if (type === URLENCODED) return new UrlencodedParser(input, maxHeaderSize);
  if (type !== MULTIPART) {
    throw new FormError(415, `A form's Content-Type must be ${MULTIPART} or ${URLENCODED}.`);
  }
  return new MultipartParser(input, parameters.get("boundary"), maxHeaderSize);
}

const MULTIPART = "multipart/form-data";
const URLENCODED = "application/x-www-form-urlencoded";
