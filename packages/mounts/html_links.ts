import { Buffer } from "node:buffer";
import { SAXParser } from "parse5-sax-parser";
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
  const parser = new SAXParser({ sourceCodeLocationInfo: true });
  // The parser only says where things are, as it would drop what a browser ignores.
  let held = "";
  let offset = 0;
  let output = "";
  const take = (end: number): string => {
    const taken = held.slice(0, Math.max(end - offset, 0));
    held = held.slice(taken.length);
    offset += taken.length;
    return taken;
  };
  parser.on("startTag", ({ sourceCodeLocation: at }) => {
    output += take(at!.startOffset) + rewriteTag(take(at!.endOffset), mapping);
  });
  for (const token of ["endTag", "text", "comment"]) {
    parser.on(token, ({ sourceCodeLocation: at }) => output += take(at.endOffset));
  }
  parser.resume();
  return new TransformStream({
    async transform({ buffer, byteOffset, length }, controller): Promise<void> {
      const text = Buffer.from(buffer, byteOffset, length).toString("latin1");
      held += text;
      await new Promise((resolve) => parser.write(text, resolve));
      if (output !== "") controller.enqueue(Buffer.from(output, "latin1"));
      output = "";
      if (held.length <= MAX_TOKEN) return;
      const message = `A page has a tag of over ${MAX_TOKEN} bytes. Turn "rewriteLinks" off.`;
      throw new NetroleError("too_large", message);
    },
    flush: (controller) => controller.enqueue(Buffer.from(held, "latin1")),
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
