// An echo server beside a timer of the runtime's. Each count is the timer's worst lateness since
// the last, in microseconds. Arguments: as for netrole_ws.ts

import { answerCounts } from "../clients/counts.ts";
import "./netrole_ws.ts";

const DELAY = 10;
let worst = 0;

function wait(): void {
  const due = performance.now() + DELAY;
  setTimeout(() => {
    worst = Math.max(worst, performance.now() - due);
    wait();
  }, DELAY);
}

wait();
answerCounts(() => {
  const microseconds = Math.round(1000 * worst);
  worst = 0;
  return microseconds;
});
