/** `index DIR FILE` prints the peak memory. `query FILE WORD...` prints milliseconds a query. */

import { indexDirectory, openIndex } from "@netrole/search";

const [task, ...args] = Deno.args;
if (task === "index") {
  await indexDirectory(args[0], args[1], { rebuild: true });
  console.log(`peak ${/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))![1]}`);
} else {
  const [file, ...words] = args;
  // As ripgrep does, each query opens the file and reads every line that matches.
  const pass = (): number =>
    words.reduce((lines, word) => {
      using index = openIndex(file);
      return lines + [...index.lines(word)].length;
    }, 0);
  pass();
  const start = performance.now();
  const lines = pass();
  console.log(`${lines} lines, ${(performance.now() - start) / words.length} ms`);
}
