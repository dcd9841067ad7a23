/** Streams uploaded files to disk, so that none has to fit in memory. */

import { serve } from "@netrole/h1";
import { formParts } from "@netrole/http";

await using cleanup = new AsyncDisposableStack();
const folder = await Deno.makeTempDir();
cleanup.defer(() => Deno.remove(folder, { recursive: true }));

await using server = await serve({
  port: 0,
  async fetch(request) {
    const saved = [];
    for await (const part of formParts(request, { maxPartSize: 100_000_000 })) {
      if (!part.filename) continue;
      // The sender's name for the file is only a claim, so it never becomes a path.
      const path = `${folder}/${crypto.randomUUID()}`;
      // The connection is read no faster than the disk is written.
      await Deno.writeFile(path, part.body);
      saved.push({ filename: part.filename, size: (await Deno.stat(path)).size });
    }
    return Response.json(saved, { status: 201 });
  },
});

const body = new FormData();
body.append("files", new File(["Remember the milk"], "note.txt"));
body.append("files", new File([new Uint8Array(5_000_000)], "firmware.bin"));

const response = await fetch(`http://127.0.0.1:${server.port}`, { method: "POST", body });
for (const { filename, size } of await response.json()) {
  console.log(`Saved ${filename}, ${size} bytes`);
}
