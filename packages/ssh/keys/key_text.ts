/** The text of a key file with plain line ends. Windows PowerShell's `>` writes UTF-16. */
export function keyText(content: Uint8Array | string): string {
  const decode = (bytes: Uint8Array): string => {
    const mark = bytes[0] << 8 | bytes[1];
    const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
    return new TextDecoder(encoding).decode(bytes);
  };
  const text = typeof content === "string" ? content : decode(content);
  // Among LFs a lone CR ends no line, as in OpenSSH: a key in a comment would escape its options.
  // Files joined with cat have a byte-order mark on later lines too.
  return text.replace(text.includes("\n") ? /\r\n/g : /\r/g, "\n").replace(/^\ufeff/gm, "");
}
