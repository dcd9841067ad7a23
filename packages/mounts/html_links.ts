import { Buffer } from "node:buffer";
import { RewritingStream } from "parse5-html-rewriting-stream";
import { NetroleError } from "@netrole/core";
import { type Mapping, toPublic, toPublicRefresh } from "./proxy_fields.ts";

/** The most bytes in one tag or comment, which has to be held until it ends. */
const MAX_TOKEN = 16 << 20;
const ATTRIBUTE = /([^\s/>=]+)(?:(\s*=\s*)(?:"([^"]*)"|'([^']*)'|([^\s>]*)))?/g;
const LINK = /^(?:href|src|action|formaction|poster|data|cite|background|xlink:href)$/i;

/**
 * Rewrites a page's links to the mount point as it passes. The page is taken for Latin-1, so that
 * every other byte stays as it is, in any encoding that extends ASCII.
 */
export function rewriteLinks(mapping: Mapping): TransformStream<Uint8Array, Uint8Array> {
  const parser = new RewritingStream();
  let output = "";
  let held = 0;
  parser.emitRaw = (html: string): void => void (output += html);
  parser.on("startTag", (_, raw: string) => parser.emitRaw(rewriteTag(raw, mapping)));
  const pass = (controller: TransformStreamDefaultController<Uint8Array>): void => {
    if (output !== "") controller.enqueue(Buffer.from(output, "latin1"));

    output = "";
  };
  return new TransformStream({
    async transform({ buffer, byteOffset, length }, controller): Promise<void> {
      const text = Buffer.from(buffer, byteOffset, length).toString("latin1");
      await new Promise((resolve) => parser.write(text, resolve));
      held = output === "" ? held + length : 0;
      pass(controller);
      if (held <= MAX_TOKEN) return;
      const message = `A page has a tag of over ${MAX_TOKEN} bytes. Turn "rewriteLinks" off.`;
      throw new NetroleError("too_large", message);
    },
    async flush(controller): Promise<void> {
      await new Promise<void>((resolve) => parser.end(resolve));
      pass(controller);
    },
  });
}

function rewriteTag(tag: string, mapping: Mapping): string {
  return tag.replace(ATTRIBUTE, (whole, name, equals, double, single, bare) => {
    const value: string | undefined = double ?? single ?? bare;
    if (!value) return whole;
    const quote = double ? '"' : single ? "'" : "";
    return name + equals + quote + rewriteValue(name, value, mapping) + quote;
  });
}

function rewriteValue(name: string, value: string, mapping: Mapping): string {
  if (LINK.test(name)) return value.replace(/\S.*/s, (it) => toPublic(it, mapping));
  if (/^content$/i.test(name)) return toPublicRefresh(value, mapping);
  if (!/srcset$/i.test(name)) return value;
  // Each candidate is a URL, which may hold commas, and then descriptors up to a comma.
  return value.replace(/([^\s,]\S*)((?<=,)|[^,]*)/g, (_, url, rest) => {
    return toPublic(url, mapping) + rest;
  });
}
