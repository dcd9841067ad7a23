import { Buffer } from "node:buffer";
import { SAXParser } from "parse5-sax-parser";
import { NetroleError } from "@netrole/core";
import { type Mapping, toPublic, toPublicRefresh } from "./proxy_fields.ts";

/** The most bytes in one tag or comment, which has to be held until it ends. */
const MAX_TOKEN = 16 << 20;
/** Until this many bytes are held, each piece of a page is parsed as it comes. */
const LONG_TOKEN = 256 * 1024;
/** The most attributes of a tag that the parser keeps, at some 500 bytes each. */
const MAX_KEPT = 1024;
const ATTRIBUTE = /([^\s/>=]+)(?:(\s*=\s*)(?:"([^"]*)"|'([^']*)'|([^\s>]*)))?/g;
const CANDIDATE = /([^\s,]\S*)((?<=,)|[^,]*)/g;
const LINK = /^(?:href|src|action|formaction|poster|data|cite|background|xlink:href)$/i;

/** The protected part of parse5's tokenizer that adds an attribute to its tag. */
interface AttributeStep {
  currentToken: { attrs: unknown[] };
  _leaveAttrName(): void;
}

/** Finds the tags. Their attributes are read again from the text, so it need not keep them all. */
class Locator extends SAXParser {
  constructor() {
    super({ sourceCodeLocationInfo: true });
    const tokenizer = this.tokenizer as unknown as AttributeStep;
    const keep = tokenizer._leaveAttrName;
    tokenizer._leaveAttrName = () => {
      if (tokenizer.currentToken.attrs.length < MAX_KEPT) keep.call(tokenizer);
    };
  }
}

/**
 * Rewrites a page's links to the mount point as it passes. The page is taken for Latin-1, so that
 * every other byte stays as it is, in any encoding that extends ASCII.
 */
export function rewriteLinks(mapping: Mapping): TransformStream<Uint8Array, Uint8Array> {
  const parser = new Locator();
  // The parser only says where things are, as it would drop what a browser ignores.
  let held = "";
  /** The end of `held`, which the parser has yet to see. */
  let unparsed = "";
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
  const parse = async (): Promise<Uint8Array> => {
    const text = unparsed;
    unparsed = "";
    await new Promise((resolve) => parser.write(text, resolve));
    const bytes = Buffer.from(output, "latin1");
    output = "";
    return bytes;
  };
  return new TransformStream({
    async transform({ buffer, byteOffset, length }, controller): Promise<void> {
      const text = Buffer.from(buffer, byteOffset, length).toString("latin1");
      held += text;
      unparsed += text;
      // Each write makes the parser copy all of an unfinished token, so a long one gets fewer.
      const isLong = held.length > LONG_TOKEN && held.length <= MAX_TOKEN;
      if (isLong && unparsed.length < held.length / 8) return;
      const bytes = await parse();
      if (bytes.length > 0) controller.enqueue(bytes);
      if (held.length <= MAX_TOKEN) return;
      const message = `A page has a tag of over ${MAX_TOKEN} bytes. Turn "rewriteLinks" off.`;
      throw new NetroleError("too_large", message);
    },
    async flush(controller): Promise<void> {
      if (unparsed !== "") controller.enqueue(await parse());
      controller.enqueue(Buffer.from(held, "latin1"));
    },
  });
}

function rewriteTag(tag: string, mapping: Mapping): string {
  return replaceEach(tag, ATTRIBUTE, ([whole, name, equals, double, single, bare]) => {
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
  return replaceEach(value, CANDIDATE, ([, url, rest]) => toPublic(url, mapping) + rest);
}

/** As `replace`, which in V8 holds every match at once: a gigabyte for a long tag of short ones. */
function replaceEach(
  text: string,
  pattern: RegExp,
  replace: (match: RegExpExecArray) => string,
): string {
  const pieces: string[] = [];
  let done = "", at = 0;
  pattern.lastIndex = 0;
  for (let match; (match = pattern.exec(text));) {
    const replacement = replace(match);
    if (replacement === match[0]) continue;
    if (pieces.push(text.slice(at, match.index), replacement) >= 1024) {
      done += pieces.splice(0).join("");
    }
    at = pattern.lastIndex;
  }
  return done + pieces.join("") + text.slice(at);
}
