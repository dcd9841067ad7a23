/** What a page is made of. */
export interface Page {
  readonly title: string;
  readonly body: string;
  readonly script: string;
}

const STYLE = `
:root { color-scheme: light dark; --ink: light-dark(#1b2230, #e6eaf2); --soft: light-dark(#5b6577, #9aa5b8);
  --line: light-dark(#dde2ea, #303848); --card: light-dark(#fff, #1b2130); --a: #2f7de1; --b: #d9730d; }
* { box-sizing: border-box; }
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: light-dark(#f4f6f9, #11151e);
  max-width: 68rem; margin: 0 auto; padding: 1.5rem 1rem; }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1rem; margin: 0 0 .5rem; display: flex; justify-content: space-between; gap: 1rem; }
p, small, th { color: var(--soft); font-weight: normal; }
main { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); }
section { background: var(--card); border: 1px solid var(--line); border-radius: .5rem; padding: 1rem; }
output { display: block; font-size: 2rem; font-variant-numeric: tabular-nums; }
table { width: 100%; border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .3rem .75rem .3rem 0; border-bottom: 1px solid var(--line); }
td:last-child { overflow-wrap: anywhere; white-space: pre-line; }
button, input { font: inherit; max-width: 100%; }
label { display: block; margin-bottom: .5rem; }
canvas { width: 100%; border: 1px solid var(--line); touch-action: none; cursor: crosshair; }
svg { width: 100%; display: block; }
svg text { fill: var(--soft); font-size: 11px; }
svg line { stroke: var(--line); }
polyline { fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round; }
.a { color: var(--a); } .b { color: var(--b); }
`;

/** What both pages' scripts use. Whatever comes from the network goes in as text. */
const PRELUDE = `
const $ = (id) => document.getElementById(id);
function fill(id, rows) {
  $(id).replaceChildren();
  for (const cells of rows) {
    const row = $(id).insertRow();
    for (const text of cells) row.insertCell().textContent = text;
  }
}
function link(protocol, state, onMessage) {
  let socket;
  (function dial() {
    socket = new WebSocket(location.href.replace(/^http/, "ws").replace(/#.*/, ""), protocol);
    socket.onopen = () => state.textContent = "connected";
    socket.onmessage = ({ data }) => typeof data === "string" && onMessage(data);
    socket.onclose = ({ code, reason }) => {
      state.textContent = ("closed: " + code + " " + reason).trim();
      setTimeout(dial, 2000);
    };
  })();
  return (text) => socket.readyState === WebSocket.OPEN && socket.send(text);
}
`;

/**
 * Serves a page at any path. Its script and style are that same path with a query, and not inline,
 * so that it works under the `script-src 'self'` that lwsws recommends.
 */
export function servePage(request: Request, { title, body, script }: Page): Response {
  if (request.method !== "GET" && request.method !== "HEAD") {
    return new Response("Use GET.\n", { status: 405, headers: { allow: "GET, HEAD" } });
  }
  const { search } = new URL(request.url);
  if (search === "?script") return respond("javascript", PRELUDE + script);
  if (search === "?style") return respond("css", STYLE);
  return respond(
    "html",
    `<!DOCTYPE html><html lang="en"><title>${title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="?style"><script type="module" src="?script"></script>
<h1>${title}</h1>${body}</html>`,
  );
}

function respond(type: string, text: string): Response {
  return new Response(text, {
    headers: { "content-type": `text/${type}; charset=utf-8`, "cache-control": "no-cache" },
  });
}
