/** The text of a key file with plain line ends. Windows PowerShell's `>` writes UTF-16. */
export function keyText(content: Uint8Array | string): string {
  const decode = (bytes: Uint8Array): string => {
    const mark = bytes[0] << 8 | bytes[1];
    const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
    return new TextDecoder(encoding).decode(bytes);
  };
  // Files joined with cat have a byte-order mark on later lines too.
  return (typeof content === "string" ? content : decode(content))
    .replace(/\r\n?/g, "\n").replace(/^\ufeff/gm, "");
}
