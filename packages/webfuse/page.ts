import { FileProvider } from "./browser.ts";

const HTML = `<!DOCTYPE html><html lang="en"><title>Lend files to this device</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="?style"><script type="module" src="?script"></script>
<header><h1>Lend files to this device</h1><span id="state" role="status">Connecting</span></header>
<p>They stay on your computer. The device reads only the parts that it needs, while this page is open.</p>
<form id="login" hidden><label for="token">The device asks for a token</label>
<input id="token" type="password" autocomplete="current-password" required><button>Sign in</button></form>
<section id="drop"><svg viewBox="0 0 24 24" aria-hidden="true"><path d="M12 15V4M7 9l5-5 5 5M4 15v5h16v-5"/></svg>
<h2>Drop files or folders here</h2>
<label class="button">Choose files<input id="files" type="file" multiple></label>
<label class="button plain">Choose a folder<input id="folder" type="file" webkitdirectory></label></section>
<dl><div><dt>Lent<dd id="lent"></div><div><dt>Read by the device<dd id="total"></div>
<div><dt>Speed<dd id="speed"></div></dl>
<section id="shelf" hidden><header><h2>Files</h2><small>Colour shows the parts that were read</small>
<button id="clear" class="plain">Take all back</button></header><ul id="list"></ul><small id="more"></small></section>
</html>`;

const STYLE = `
:root { color-scheme: light dark; --ink: light-dark(#1b2230, #e6eaf2); --soft: light-dark(#5b6577, #9aa5b8);
  --line: light-dark(#d9dfe9, #303848); --card: light-dark(#fff, #1b2130); --accent: #2569d0; }
* { box-sizing: border-box; } [hidden] { display: none !important; }
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: light-dark(#f4f6f9, #11151e);
  max-width: 52rem; margin: 0 auto; padding: 2.5rem 1rem; }
header, form { display: flex; flex-wrap: wrap; align-items: center; gap: .5rem 1rem; }
h1 { font-size: 1.6rem; letter-spacing: -.02em; margin: 0 auto 0 0; } h2 { font-size: 1.05rem; margin: 0; }
p, small, dt { color: var(--soft); } p { margin: .25rem 0 1.5rem; }
#state { padding: .2rem .8rem; border-radius: 1rem; background: var(--card); border: 1px solid var(--line); }
#state::before { content: "\\25cf\\a0"; color: #d9730d; } #state.up::before { color: #1a9c5b; }
section, dl div, form { background: var(--card); border: 1px solid var(--line); border-radius: .75rem; padding: 1rem 1.25rem; }
form { margin-bottom: 1rem; } #token { flex: 1; font: inherit; padding: .35rem .6rem; }
#drop { border: 2px dashed var(--line); text-align: center; padding: 2rem 1rem; transition: border-color .15s; }
#drop.over { border-color: var(--accent); } #drop h2 { margin: .25rem 0 1rem; }
svg { width: 2.5rem; fill: none; stroke: var(--accent); stroke-width: 1.6; stroke-linecap: round; stroke-linejoin: round; }
button, .button { display: inline-block; font: inherit; padding: .4rem 1rem; border-radius: .5rem; cursor: pointer;
  color: #fff; background: var(--accent); border: 1px solid var(--accent); }
.plain { color: inherit; background: none; border-color: var(--line); } #clear { margin-left: auto; }
.button input { position: absolute; width: 1px; opacity: 0; } .button:focus-within { outline: 2px solid var(--ink); }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(11rem, 1fr)); gap: 1rem; margin: 1rem 0; }
dd { margin: 0; font-size: 1.4rem; font-weight: 600; } dd, small { font-variant-numeric: tabular-nums; }
ul { list-style: none; margin: 0; padding: 0; }
li { display: grid; grid-template-columns: 1fr auto; gap: .25rem 1rem; margin-top: .9rem; overflow-wrap: anywhere; }
canvas { grid-column: 1 / -1; width: 100%; height: .6rem; border-radius: .2rem; background: var(--line); image-rendering: pixelated; }
`;

const SCRIPT = `
const $ = (id) => document.getElementById(id);
const CELLS = 240, MAX_ROWS = 200;
const files = new Map(), shown = new Set(), changed = new Set(), history = [];
let total = 0, lent = 0, token;

function amount(bytes) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(bytes) / 3)));
  return +(bytes / 1000 ** power).toPrecision(3) + " " + ["B", "kB", "MB", "GB", "TB"][power];
}

function say(text, up = false) {
  $("state").textContent = text;
  $("state").classList.toggle("up", up);
}

const provider = new FileProvider({
  token: () => token ?? new Promise((resolve) => {
    say("Waiting for the token");
    $("login").hidden = false;
    $("login").onsubmit = (event) => {
      event.preventDefault();
      $("login").hidden = true;
      say("Connected", true);
      resolve(token = $("token").value);
    };
  }),
  read(path, offset, length) {
    total += length;
    const file = files.get(path);
    if (!file || length === 0) return;
    file.read += length;
    const cell = (position) => position / file.size * CELLS;
    (file.cells ??= new Uint8Array(CELLS)).fill(2, Math.floor(cell(offset)), Math.ceil(cell(offset + length)));
    changed.add(file);
  },
});

function add(name, blob) {
  const path = "/" + name.replace(/^\\/+/, ""), file = { path, size: blob.size, read: 0 };
  provider.add(path, blob);
  const old = files.get(path);
  if (old) hide(old);
  lent += blob.size - (old?.size ?? 0);
  files.set(path, file);
  if (shown.size < MAX_ROWS) paint(file);
}

function hide(file) {
  file.row?.remove();
  file.row = undefined;
  shown.delete(file);
  changed.delete(file);
}

// Only so many rows exist. A file that is being read takes the place of the oldest.
function paint(file) {
  if (!file.row) {
    if (shown.size >= MAX_ROWS) hide(shown.values().next().value);
    shown.add(file);
    file.row = $("list").appendChild(document.createElement("li"));
    file.row.append(...["span", "small", "canvas"].map((tag) => document.createElement(tag)));
    file.row.firstChild.textContent = file.path.slice(1);
    Object.assign(file.row.lastChild, { width: CELLS, height: 1 });
  }
  const [, figure, canvas] = file.row.children;
  figure.textContent = (file.read ? amount(file.read) + " read of " : "") + amount(file.size);
  if (!file.cells?.includes(2)) changed.delete(file);
  file.cells?.forEach((heat, cell) => {
    if (heat === 0) return;
    const pen = canvas.getContext("2d");
    pen.fillStyle = heat === 2 ? "#f59e0b" : "#2f7de1";
    pen.fillRect(cell, 0, 1, 1);
    file.cells[cell] = 1;
  });
}

function refresh() {
  [...changed].slice(0, -MAX_ROWS).forEach((file) => file.row || changed.delete(file));
  [...changed].forEach(paint);
  const now = performance.now();
  if (history.push([now, total]) > 8) history.shift();
  const [then, before] = history[0];
  $("speed").textContent = amount(Math.round((total - before) * 1000 / (now - then || 1))) + "/s";
  $("total").textContent = amount(total);
  $("lent").textContent = files.size + (files.size === 1 ? " file, " : " files, ") + amount(lent);
  $("more").textContent = files.size > shown.size ? "and " + (files.size - shown.size) + " more" : "";
  $("shelf").hidden = files.size === 0;
}

async function addEntry(entry) {
  if (entry.isFile) return add(entry.fullPath, await new Promise((...settle) => entry.file(...settle)));
  const reader = entry.createReader();
  for (let batch; (batch = await new Promise((...settle) => reader.readEntries(...settle))).length;) {
    await Promise.all(batch.map(addEntry));
  }
}

$("files").onchange = $("folder").onchange = ({ target }) => {
  for (const file of target.files) add(file.webkitRelativePath || file.name, file);
  target.value = "";
};
$("clear").onclick = () => {
  provider.remove("/");
  files.forEach(hide);
  files.clear();
  lent = 0;
};
ondragover = ondragleave = ondrop = (event) => {
  event.preventDefault();
  $("drop").classList.toggle("over", event.type === "dragover");
  if (event.type !== "drop") return;
  for (const item of event.dataTransfer.items) {
    const entry = item.webkitGetAsEntry(), file = item.getAsFile();
    if (entry) addEntry(entry).catch((error) => alert("Cannot read " + entry.name + ": " + error.message));
    else if (file) add(file.name, file);
  }
};

refresh();
setInterval(refresh, 250);
for (;;) {
  const url = location.href.replace(/^http/, "ws").replace(/#.*/, "");
  const { code, reason } = await provider.connect(url, () => say("Connected", true));
  if (code === 1008) token = undefined;
  say(reason || "Not connected");
  await new Promise((resolve) => setTimeout(resolve, 1500));
}
`;

/** The media type and text for each query. Nothing is inline, so that the policy can forbid it. */
const PARTS: Readonly<Record<string, readonly [type: string, text: () => string]>> = {
  "?style": ["css", () => STYLE],
  "?script": ["javascript", () => `const FileProvider = ${FileProvider};\n${SCRIPT}`],
  "?provider": ["javascript", () => `export const FileProvider = ${FileProvider};\n`],
};

/**
 * A Fetch handler for the page on which a user lends files. The page connects to its own URL. With
 * the query `?provider` it gives `FileProvider` as a module, for a page of your own.
 */
export function providerPage(request: Request): Response {
  if (request.method !== "GET" && request.method !== "HEAD") {
    return new Response("Use GET.\n", { status: 405, headers: { allow: "GET, HEAD" } });
  }
  const [type, text] = PARTS[new URL(request.url).search] ?? ["html", () => HTML];
  return new Response(text(), {
    headers: {
      "content-type": `text/${type}; charset=utf-8`,
      "content-security-policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
      "cache-control": "no-cache",
    },
  });
}
