// npm's ws at its fastest. Without its addon, bufferutil falls back to JavaScript in silence.

if (!String(require("bufferutil").unmask).includes("[native code]")) {
  throw new Error("The addon of bufferutil did not load.");
}

module.exports = require("ws");
