// Arguments: linux|portable hello|transfer

import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import type { FetchHandler } from "@netrole/http";
import { createContext, type DriverName, listen } from "@netrole/net";

const PIECE = new Uint8Array(64 * 1024);

const HANDLERS: Record<string, FetchHandler> = {
  hello: (_request) => new Response("Hello, world!"),

  /** Reads the whole request, and then sends as many bytes back. */
  async transfer(request: Request): Promise<Response> {
    let left = 0;
    for await (const chunk of request.body!) left += chunk.length;
    return new Response(
      new ReadableStream({
        pull(controller): void {
          controller.enqueue(PIECE.subarray(0, left));
          if ((left -= PIECE.length) <= 0) controller.close();
        },
      }),
    );
  },
};

const fetch = HANDLERS[Deno.args[1]];
const context = createContext({ driver: Deno.args[0] as DriverName });
// Both versions share the port, as they do under Deno.serve.
const { port } = await listen({ context, port: 0, roles: [h2({ fetch }), h1({ fetch })] });

console.log(`Listening on http://127.0.0.1:${port}`);
