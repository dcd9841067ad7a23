/** RFC 8555 §8.3. */
const PREFIX = "/.well-known/acme-challenge/";

/** The answers to the HTTP-01 challenges that are pending, by token. */
export class Challenges extends Map<string, string> {
  /** The answer to `request`, or nothing if it is for no pending challenge. */
  answer({ method, url }: Request): Response | undefined {
    if (this.size === 0 || (method !== "GET" && method !== "HEAD")) return undefined;
    const { pathname } = new URL(url);
    const proof = pathname.startsWith(PREFIX) && this.get(pathname.slice(PREFIX.length));
    if (!proof) return undefined;
    const headers = { "content-type": "application/octet-stream", "cache-control": "no-store" };
    return new Response(proof, { headers });
  }

  readonly fetch = (request: Request): Response =>
    this.answer(request) ?? new Response("Not Found", { status: 404 });
}
