import { servePage } from "./page.ts";

const body = `
<p>Open this page in two windows: what is drawn in one shows in both.</p>
<main>
<section><h2>Counter <small id="count-state">connecting</small></h2>
<output id="count" aria-live="off">-</output>
<p>The server counts for this connection, over dumb-increment-protocol.</p>
<button id="reset">Reset</button> <button id="close">Ask the server to close</button></section>
<section><h2>Form</h2>
<form method="post" action="formtest" enctype="multipart/form-data">
<label>Text <input name="text"></label><label>File <input name="file" type="file"></label>
<button name="send" value="Send">Send to protocol-post-demo</button></form></section>
<section><h2>Shared drawing <small id="mirror-state">connecting</small></h2>
<canvas id="board" width="500" height="300" aria-label="Shared drawing"></canvas>
<label>Colour <input id="colour" type="color" value="#2f7de1"></label></section>
<section><h2>Visitors <small id="status-state">connecting</small></h2>
<table><thead><tr><th>Address<th>Since<th>Browser<tbody id="visitors"></table></section>
</main>`;

const script = `
const count = link("dumb-increment-protocol", $("count-state"), (text) => $("count").value = text);
$("reset").onclick = () => count("reset\\n");
$("close").onclick = () => count("closeme\\n");

link("lws-status", $("status-state"), (text) => fill("visitors", JSON.parse(text).conns.map(
  ({ peer, time, ua }) => [peer, new Date(time * 1000).toLocaleTimeString(), ua])));

// libwebsockets' test client and page draw with "d colour x y x y;" and "c colour x y radius;".
const board = $("board"), pen = board.getContext("2d");
pen.lineWidth = 2;
pen.lineCap = "round";
const draw = link("lws-mirror-protocol", $("mirror-state"), (text) => {
  for (const command of text.split(";")) {
    const [shape, colour, a, b, c, d] = command.trim().split(" ");
    pen.strokeStyle = colour;
    pen.beginPath();
    if (shape === "c") pen.arc(a, b, Math.abs(c), 0, 2 * Math.PI);
    if (shape === "d") pen.moveTo(a, b), pen.lineTo(c, d);
    pen.stroke();
  }
});
let last;
board.onpointerdown = board.onpointermove = (event) => {
  const scale = board.width / board.clientWidth;
  const point = Math.round(event.offsetX * scale) + " " + Math.round(event.offsetY * scale);
  if (event.buttons && last) draw("d " + $("colour").value + " " + last + " " + point + ";");
  last = event.buttons ? point : undefined;
};
board.onpointerup = board.onpointerleave = () => last = undefined;
`;

/**
 * A Fetch handler for the page that tries dumb-increment-protocol, lws-mirror-protocol, lws-status,
 * and protocol-post-demo at `formtest` beside it.
 */
export function testPage(request: Request): Response {
  return servePage(request, { title: "Netrole test page", body, script });
}
