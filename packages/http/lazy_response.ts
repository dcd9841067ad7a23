import type { Field } from "./fields.ts";
import type { ResponseParts } from "./response_parts.ts";
import { exchangeOf } from "./server_request.ts";

/** A response's content. Bytes must never change, as they are sent with no copy. */
export type Content = Uint8Array | ReadableStream<Uint8Array> | undefined;

function build(status: number, fields: readonly Field[], body: Content, text: string): Response {
  const headers = fields as [string, string][];
  return new Response(body as BodyInit | undefined, { status, statusText: text, headers });
}

/**
 * A `Response` that is built only if something other than the server looks into it. Building one
 * checks every field again and copies the content, which for a cached file is most of the work.
 */
class LazyResponse {
  readonly #status: number;
  readonly #statusText: string;
  readonly #body: Content;
  #fields: readonly Field[];
  #real: Response | undefined;

  constructor(status: number, fields: readonly Field[], body: Content, statusText: string) {
    this.#status = status;
    this.#statusText = statusText;
    this.#fields = fields;
    this.#body = body;
  }

  get status(): number {
    return this.#status;
  }

  get statusText(): string {
    return this.#statusText;
  }

  get type(): string {
    return "default";
  }

  get bodyUsed(): boolean {
    return this.#real?.bodyUsed ?? false;
  }

  static edit(response: object, edit: (fields: readonly Field[]) => readonly Field[]): boolean {
    if (!(#real in response) || response.#real) return false;
    response.#fields = edit(response.#fields);
    return true;
  }

  static unwrap(response: Response): Response | ResponseParts {
    if (!(#real in response)) return response;
    const lazy: LazyResponse = response;
    return lazy.#real ?? { fields: lazy.#fields, body: lazy.#body ?? "" };
  }

  /** Makes instances pass for responses, which they can where a real one has no private state. */
  static adapt(): boolean {
    const own = Reflect.ownKeys(new Response("text"));
    if (typeof Deno === "undefined" || own.length === 0) return false;
    const { prototype } = LazyResponse;
    for (const key of [...own, ...Reflect.ownKeys(Response.prototype)]) {
      if (Object.hasOwn(prototype, key) || key === Symbol.toStringTag) continue;
      Object.defineProperty(prototype, key, {
        configurable: true,
        get(this: LazyResponse): unknown {
          if (!(#real in this)) return undefined;
          const real = this.#real ??= build(
            this.#status,
            this.#fields,
            this.#body,
            this.#statusText,
          );
          const value = Reflect.get(real, key);
          return typeof value === "function" ? value.bind(real) : value;
        },
      });
    }
    Object.setPrototypeOf(prototype, Response.prototype);
    Object.defineProperty(prototype, "constructor", { value: Response });
    return true;
  }
}

let lazy: boolean | undefined;

/** The cheapest `Response` that the server of `request` takes. `fields` are known to be valid. */
export function createResponse(
  request: Request,
  status: number,
  fields: readonly Field[],
  body?: Content,
  statusText: string = "",
): Response {
  return exchangeOf(request) && (lazy ??= LazyResponse.adapt())
    ? new LazyResponse(status, fields, body, statusText) as unknown as Response
    : build(status, fields, body, statusText);
}

/** Replaces the fields of a response that is not built yet. It returns false for any other. */
export function editLazyFields(
  response: Response,
  edit: (fields: readonly Field[]) => readonly Field[],
): boolean {
  return LazyResponse.edit(response, edit);
}

/** The parts of a response that is not built yet, or else the real `Response`. */
export function unwrapResponse(response: Response): Response | ResponseParts {
  return LazyResponse.unwrap(response);
}
