import { formParts } from "@netrole/http";
import type { Plugin } from "./plugin.ts";

const FIELDS = ["text", "send", "file", "upload"];

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Shows what a form sent. A file is counted as it streams in, and is not kept. */
export const postDemo: Plugin = {
  name: "protocol-post-demo",

  async fetch(request): Promise<Response> {
    if (request.method !== "POST") {
      return new Response("Send a form with POST.\n", { status: 405, headers: { allow: "POST" } });
    }
    const values = new Map<string, Uint8Array>();
    let filename = "", length = 0;
    for await (const part of formParts(request, { maxFieldSize: 64 * 1024 })) {
      if (part.filename !== undefined) {
        [filename, length] = [part.filename, 0];
        for await (const chunk of part.body) length += chunk.length;
      } else if (FIELDS.includes(part.name)) values.set(part.name, await part.bytes());
    }
    const rows = FIELDS.map((name) => {
      const value = values.get(name);
      const shown = value ? escapeHtml(new TextDecoder().decode(value)) : "NULL";
      return `<tr><td><b>${name}</b></td><td>${value?.length ?? 0}</td><td>${shown}</td></tr>`;
    });
    const page = `<!DOCTYPE html><html lang="en"><title>Form results</title><h1>Form results</h1>` +
      `<table><tr><th>Name</th><th>Length</th><th>Value</th></tr>${rows.join("")}</table>` +
      `<p><b>filename:</b> ${escapeHtml(filename)}, <b>length</b> ${length}</p></html>`;
    return new Response(page, { headers: { "content-type": "text/html; charset=utf-8" } });
  },
};
