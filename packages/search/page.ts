/** The search-as-you-type page. All that comes from the index goes into it as text. */

import { UNSPACED } from "./fold.ts";

const STYLE = `
:root { color-scheme: light dark; --ink: light-dark(#1b2230, #e6eaf2); --soft: light-dark(#5b6577, #9aa5b8);
  --line: light-dark(#dde2ea, #303848); --card: light-dark(#fff, #1b2130); --back: light-dark(#f4f6f9, #11151e);
  --accent: light-dark(#1f66c7, #7db3ff); --mono: 13px/1.7 ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace; }
* { box-sizing: border-box; }
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--back);
  max-width: 58rem; margin: 0 auto; padding: 2.5rem 1rem; }
h1 { font-size: 1.6rem; letter-spacing: -.02em; margin: 0; }
form { position: sticky; top: 0; padding: .9rem 0 .6rem; background: var(--back); }
input { width: 100%; font: inherit; font-size: 1.15rem; padding: .75rem 1rem; color: inherit; background: var(--card);
  border: 1px solid var(--line); border-radius: .7rem; outline: 0; }
input:focus { border-color: var(--accent); box-shadow: 0 0 0 4px color-mix(in srgb, var(--accent) 18%, transparent); }
nav { display: flex; gap: .4rem; height: 2.6rem; padding: .7rem 2px 2px; overflow-x: auto; scrollbar-width: none; }
button { font: inherit; font-size: .85rem; white-space: nowrap; padding: 0 .7rem; color: inherit; cursor: pointer;
  background: var(--card); border: 1px solid var(--line); border-radius: 1rem; }
button:hover, button:focus-visible { border-color: var(--accent); color: var(--accent); }
button small { margin-left: .4rem; }
p, small, dt { color: var(--soft); font-weight: normal; }
p { margin: .2rem 0 1rem; }
section { margin-bottom: .9rem; background: var(--card); border: 1px solid var(--line); border-radius: .7rem; overflow: hidden; }
h2 { display: flex; justify-content: space-between; gap: 1rem; margin: 0; padding: .55rem 1rem; font-size: .95rem;
  font-weight: 600; color: var(--accent); border-bottom: 1px solid var(--line); overflow-wrap: anywhere; }
h2 small { white-space: nowrap; }
dl { display: grid; grid-template-columns: minmax(2.2rem, auto) 1fr; gap: 0 1rem; margin: 0; padding: .55rem 1rem; font: var(--mono); }
dt { text-align: right; user-select: none; }
dd { margin: 0; white-space: pre-wrap; overflow-wrap: anywhere; tab-size: 4; }
mark { color: inherit; background: light-dark(#ffe58a, #6b5410); border-radius: 3px; }
`;

const SCRIPT = String.raw`
const [form, input, nav, status, main] =
  ["form", "input", "nav", "p", "main"].map((name) => document.querySelector(name));
const hint = status.textContent;
const LAST_WORD = /[${UNSPACED}]+$|(?:(?![${UNSPACED}])[\p{L}\p{M}\p{N}_])+$/u;
const count = (n, noun) => n.toLocaleString("en") + " " + noun + (n === 1 ? "" : "s");
function make(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}
function quoted({ line, text, marks }) {
  const parts = [];
  let at = text.search(/\S|$/);
  for (const [start, end] of marks) parts.push(text.slice(at, start), make("mark", text.slice(start, at = end)));
  return [make("dt", line), make("dd", ...parts, text.slice(at))];
}
function card({ path, matches, lines }) {
  const shown = (lines.length < matches ? lines.length + " of " : "") + count(matches, "line");
  return make("section", make("h2", make("span", path), make("small", shown)), make("dl", ...lines.flatMap(quoted)));
}
function chip({ word, count }) {
  const button = make("button", word, make("small", count.toLocaleString("en")));
  button.type = "button";
  button.onclick = () => {
    input.value = input.value.replace(LAST_WORD, () => word + " ");
    input.focus();
    update();
  };
  return button;
}
let current;
async function update() {
  current?.abort();
  const { signal } = current = new AbortController();
  const text = input.value;
  const typing = LAST_WORD.exec(text)?.[0];
  async function ask(name, value) {
    const response = await fetch("?" + new URLSearchParams({ [name]: value }), { signal });
    const body = await response.json();
    if (!response.ok) throw new Error(body.message);
    return body;
  }
  try {
    const found = text.trim() ? await ask("q", typing ? text + "*" : text) : undefined;
    main.replaceChildren(...found?.files.map(card) ?? []);
    status.textContent = !found ? hint : !found.totalFiles && !found.truncated ? "No matches."
      : (found.truncated ? "At least " : "") + count(found.totalMatches, "line") + " in " + count(found.totalFiles, "file");
    nav.replaceChildren(...(typing ? await ask("complete", typing) : []).map(chip));
    history.replaceState(null, "", "#" + new URLSearchParams({ q: text }));
  } catch (error) {
    if (signal.aborted) return;
    main.replaceChildren();
    nav.replaceChildren();
    status.textContent = error.message;
  }
}
let timer;
input.oninput = () => (clearTimeout(timer), timer = setTimeout(update, 40));
form.onsubmit = (event) => (event.preventDefault(), update());
(onhashchange = () => {
  input.value = new URLSearchParams(location.hash.slice(1)).get("q") ?? input.value;
  update();
})();
`;

/** The page, its script or its style. None is inline, so it works under `script-src 'self'`. */
export function pageAsset(query: string, title: string): Response {
  const name = title.replace(/[<&]/g, (character) => `&#${character.charCodeAt(0)};`);
  const html = `<!DOCTYPE html><html lang="en"><title>${name}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="?style"><script type="module" src="?script"></script>
<h1>${name}</h1><form role="search"><input type="search" aria-label="Search" placeholder="Type to search"
maxlength="1000" autocomplete="off" autocapitalize="off" spellcheck="false" autofocus>
<nav aria-label="Suggestions"></nav></form>
<p role="status">Finds lines with all of your words. Put a "phrase in quotes", and end a prefix with *.</p>
<main></main></html>`;
  const [type, body] = query === "?script"
    ? ["javascript", SCRIPT]
    : query === "?style"
    ? ["css", STYLE]
    : ["html", html];
  const policy = "default-src 'self'; img-src data:; base-uri 'none'";
  const headers = {
    "content-type": `text/${type}; charset=utf-8`,
    "content-security-policy": policy,
  };
  return new Response(body, { headers });
}
