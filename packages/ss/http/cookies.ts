import type { Field } from "@netrole/http";
import { isNamed } from "@netrole/http/internal";

/** The cookies of all stream types with `http_cookies`, kept in memory by the rules of RFC 6265. */
export class Cookies {
  // It brings the public suffix list, which most policies never need.
  readonly #jar = import("tough-cookie").then(({ CookieJar }) => new CookieJar());

  /** The value of the `Cookie` header for `url`, or an empty string. */
  async for(url: URL): Promise<string> {
    return await (await this.#jar).getCookieString(url.href);
  }

  /** Keeps what a response sets. */
  async keep(url: URL, fields: readonly Field[]): Promise<void> {
    const jar = await this.#jar;
    for (const [name, line] of fields) {
      if (isNamed(name, "set-cookie")) await jar.setCookie(line, url.href, { ignoreError: true });
    }
  }
}
