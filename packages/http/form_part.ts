import { UsageError } from "@netrole/core";
import { ByteBuffer, decodeUtf8 } from "@netrole/core/internal";
import { FormError } from "./errors.ts";
import { type Field, fieldValue } from "./fields.ts";
import type { FormParser, PartHead } from "./form_input.ts";

/** One field or file of a form. Read it before asking for the next, which drops what is left. */
export interface FormPart {
  /** The field's name. */
  readonly name: string;
  /** For a file, the name that the sender gave, less any folders. It is empty if none was chosen. */
  readonly filename: string | undefined;
  /** The media type that the sender gave, or else `text/plain`. */
  readonly contentType: string;
  /** The part's own header lines, as they were sent. */
  readonly rawHeaders: readonly Field[];
  /** The content. It arrives no faster than it is read. */
  readonly body: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The whole content, up to `maxFieldSize`. */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /** The whole content as UTF-8 text, up to `maxFieldSize`. */
  text(): Promise<string>;
}

type PartLimits = Readonly<Record<"maxFieldSize" | "maxPartSize", number>>;
type Chunk = Uint8Array<ArrayBuffer> | undefined;

export class Part implements FormPart {
  readonly name: string;
  readonly filename: string | undefined;
  readonly contentType: string;
  readonly rawHeaders: readonly Field[];
  readonly #parser: FormParser;
  readonly #limits: PartLimits;
  #body: ReadableStream<Uint8Array<ArrayBuffer>> | undefined;
  /** The last read. Each waits for the one before, and shares its failure. */
  #reading: Promise<Chunk> = Promise.resolve(undefined);
  #size = 0;
  #ended = false;
  #collected = false;
  #passed = false;

  constructor({ name, filename, fields }: PartHead, parser: FormParser, limits: PartLimits) {
    this.name = name;
    this.filename = filename;
    this.contentType = fieldValue(fields, "content-type") ?? "text/plain";
    this.rawHeaders = fields;
    this.#parser = parser;
    this.#limits = limits;
  }

  get body(): ReadableStream<Uint8Array<ArrayBuffer>> {
    if (this.#collected) throw this.#misuse("was already read");
    return this.#body ??= new ReadableStream({
      pull: async (controller) => {
        const chunk = await this.#next();
        if (chunk) controller.enqueue(chunk);
        else controller.close();
      },
    }, { highWaterMark: 0 });
  }

  async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    if (this.#collected || this.#body?.locked || this.#size > 0 && !this.#passed) {
      throw this.#misuse("was already read");
    }
    this.#collected = true;
    const whole = new ByteBuffer();
    for (let chunk; (chunk = await this.#next());) {
      this.#checkSize("maxFieldSize");
      whole.append(chunk);
    }
    return whole.view();
  }

  async text(): Promise<string> {
    const bytes = await this.bytes();
    return decodeUtf8(bytes, 0, bytes.length);
  }

  /** Drops the rest. Whoever still reads gets an error, and never a part that looks complete. */
  async skip(): Promise<void> {
    this.abandon();
    while (await this.#read());
  }

  /** The form is no longer being read. */
  abandon(): void {
    this.#passed ||= !this.#ended;
  }

  async #next(): Promise<Chunk> {
    const chunk = this.#passed ? undefined : await this.#read();
    if (this.#passed) throw this.#misuse("must be read before the loop over the form moves on");
    return chunk;
  }

  #read(): Promise<Chunk> {
    return this.#reading = this.#reading.then(async () => {
      const chunk = this.#ended ? undefined : await this.#parser.read();
      this.#ended = !chunk;
      this.#size += chunk?.length ?? 0;
      this.#checkSize("maxPartSize");
      return chunk;
    });
  }

  #checkSize(option: keyof PartLimits): void {
    const limit = this.#limits[option];
    if (this.#size <= limit) return;
    const name = JSON.stringify(this.name);
    throw new FormError(
      413,
      `The part ${name} is over ${limit} bytes. "${option}" sets the limit.`,
    );
  }

  #misuse(what: string): UsageError {
    return new UsageError("invalid_state", `The part ${JSON.stringify(this.name)} ${what}.`);
  }
}
