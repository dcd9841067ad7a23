import { servePage } from "./page.ts";

const body = `
<p><span id="summary"></span> <span id="state">connecting</span></p>
<main>
<section><h2>Open connections <span class="a" id="open-a"></span></h2>
<svg id="open" viewBox="0 0 480 170" role="img" aria-label="Open connections over time"></svg></section>
<section><h2>Traffic <span><span class="a" id="traffic-a"></span> &nbsp; <span class="b" id="traffic-b"></span></span></h2>
<svg id="traffic" viewBox="0 0 480 170" role="img" aria-label="Bytes a second over time"></svg></section>
<section><h2>Vhosts</h2>
<table><thead><tr><th>Name<th>Port<th>TLS<th>Requests<th>Mounts<tbody id="vhosts"></table></section>
<section><h2>Figures</h2><table><tbody id="figures"></table></section>
</main>`;

const script = `
const KEPT = 120, LEFT = 62, RIGHT = 476, TOP = 10, BOTTOM = 148;
const history = [];

function rate(bytes) {
  const power = Math.min(3, Math.max(0, Math.floor(Math.log10(bytes) / 3)));
  return +(bytes / 1000 ** power).toPrecision(3) + " " + ["B", "kB", "MB", "GB"][power] + "/s";
}

function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  element.textContent = text;
  return element;
}

function chart(id, series, format) {
  const most = Math.max(2, ...history.flatMap((point) => series.map((key) => point[key] ?? 0)));
  const unit = 10 ** Math.floor(Math.log10(most / 2));
  const top = 2 * unit * Math.ceil(most / 2 / unit);
  const { now } = history.at(-1), span = Math.max(1000, now - history[0].now);
  const x = (time) => RIGHT - (now - time) / span * (RIGHT - LEFT);
  const y = (value) => BOTTOM - value / top * (BOTTOM - TOP);
  $(id).replaceChildren(
    ...[0, top / 2, top].flatMap((value) => [
      shape("line", { x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
      shape("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    shape("text", { x: LEFT, y: 165 }, Math.round(span / 1000) + " s ago"),
    shape("text", { x: RIGHT, y: 165, "text-anchor": "end" }, "now"),
    ...series.map((key, index) => shape("polyline", {
      class: "ab"[index],
      points: history.filter((it) => key in it).map((it) => x(it.now) + "," + y(it[key])).join(" "),
    })),
  );
}

link("lws-server-status", $("state"), (text) => {
  const { i, files, metrics, now } = JSON.parse(text);
  const [{ rx, tx, wsi_alive, listen_wsi, vhosts }] = i.contexts;
  const point = { now, rx: +rx, tx: +tx, open: wsi_alive - listen_wsi };
  let before = history.at(-1);
  // After a reload it is another process, whose totals begin again.
  if (before && (now <= before.now || point.tx < before.tx || point.rx < before.rx)) {
    history.length = 0;
    before = undefined;
  }
  if (before) {
    point.in = (point.rx - before.rx) * 1000 / (now - before.now);
    point.out = (point.tx - before.tx) * 1000 / (now - before.now);
    $("traffic-a").textContent = "in " + rate(point.in);
    $("traffic-b").textContent = "out " + rate(point.out);
  }
  if (history.push(point) > KEPT) history.shift();
  chart("open", ["open"], (value) => value.toLocaleString());
  chart("traffic", ["in", "out"], rate);
  $("open-a").textContent = point.open.toLocaleString();
  const days = Math.floor(i.uptime / 86400), clock = new Date(i.uptime * 1000).toISOString().slice(11, 19);
  $("summary").textContent = i.version + ", up " + (days ? days + " d " : "") + clock + ",";
  fill("vhosts", vhosts.map(({ name, port, use_ssl, h1_trans, h2_trans, mounts }) =>
    [name, port, +use_ssl ? "yes" : "no", (+h1_trans + +h2_trans).toLocaleString(),
      mounts.map((it) => it.mountpoint).join("\\n")]));
  fill("figures", [
    ...files.map(({ path, val }) => [path, val]),
    ...Object.entries(metrics).filter(([name]) => !name.startsWith("vhost_"))
      .map(([name, value]) => [name, value.toLocaleString()]),
  ]);
});
`;

/** A Fetch handler for the page that charts what lws-server-status sends. */
export function statusPage(request: Request): Response {
  return servePage(request, { title: "Server status", body, script });
}
