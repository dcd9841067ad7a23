import { Buffer, isUtf8 } from "node:buffer";

const NOT_ASCII = /[\x80-\uffff]/;

/** A header's text is one character a byte, and other text travels in it as UTF-8. */
export function toField(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
}

/** Undoes `toField`. What is not UTF-8 is taken as Latin-1. */
export function fromField(value: string): string {
  if (!NOT_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}
