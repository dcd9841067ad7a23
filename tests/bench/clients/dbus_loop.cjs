// The loads of the D-Bus suite, shared by its contenders so that each does the same work.

const process = require("node:process");

const NAME = "com.example.Bench";
exports.TARGET = { destination: NAME, path: "/com/example/Bench", interface: NAME };

/** Keeps `inFlight` calls under way. `echo(text, number)` must resolve with both again. */
exports.keepCalling = (echo, inFlight) => {
  let sent = 0, count = 0;
  const loop = async () => {
    for (;;) {
      const number = sent++, text = `the text of call number ${number}`;
      const reply = await echo(text, number);
      if (reply[0] !== text || reply[1] !== number) throw new Error(`Call ${number} got ${reply}.`);
      count++;
    }
  };
  Promise.all(Array.from({ length: inFlight }, loop)).catch((error) => {
    console.error(error.message);
    process.exit(1);
  });
  process.stdin.on("data", () => console.log(`count ${count}`));
  process.stdin.on("end", () => process.exit(0));
};
