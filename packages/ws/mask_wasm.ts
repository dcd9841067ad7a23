// Generated from mask.wat by `deno task build:wasm`.

/** The compiled module, in base64. */
export const MASK_WASM: string = [
  "AGFzbQEAAAABBgFgAn9/AAMCAQAFBAEBAQEHEQIGbWVtb3J5AgAEbWFzawAACmABXgIBfwF7IAH9ESEDA0AgAiAC",
  "/QAEACAD/VH9CwQAIAIgAv0ABBAgA/1R/QsEECACIAL9AAQgIAP9Uf0LBCAgAiAC/QAEMCAD/VH9CwQwIAJBwABq",
  "IQIgAiAASQ0ACws=",
].join("");
