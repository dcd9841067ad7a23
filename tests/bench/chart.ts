import { formatFigure, median, type Row } from "./report.ts";
import type { Contender } from "./suite.ts";

// In pixels.
const PANEL = 420, LABEL = 150, BAR = 200, LINE = 19, HEAD = 44, GAP = 14, COLUMNS = 2;

const STYLE = `text { font: 12px system-ui, sans-serif; fill: #57606a }
.title { font-weight: 600; font-size: 13px; fill: #1f2328 } .page { fill: #fff }
.peer { fill: #afb8c1 } .own { fill: #0969da } line { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #9198a1 } .title { fill: #f0f6fc } .page { fill: #0d1117 }
  .peer { fill: #4b535d } .own { fill: #4493f8 } line { stroke: #f0f6fc }
}`;

/** One load's outcomes, with the contenders that name them. */
export interface Panel extends Row {
  readonly contenders: readonly Contender[];
}

function barsOf({ contenders, outcomes }: Panel): { title: string; figures: number[] }[] {
  return contenders.flatMap(({ id, title }) => {
    const outcome = outcomes.get(id);
    return outcome && "figures" in outcome ? { title, figures: outcome.figures } : [];
  }).sort((a, b) => median(b.figures) - median(a.figures));
}

function text(x: number, y: number, words: string, attributes: string = ""): string {
  const escaped = words.replace(/[&<]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  return `<text x="${Math.round(x)}" y="${y}"${attributes}>${escaped}</text>`;
}

function drawPanel(panel: Panel): string[] {
  const bars = barsOf(panel);
  const most = Math.max(...bars.flatMap(({ figures }) => figures));
  const xOf = (figure: number): number => LABEL + Math.round(BAR * figure / most);
  return [
    text(8, 18, panel.load.title, ' class="title"'),
    text(8, 34, panel.load.unit),
    ...bars.flatMap(({ title, figures }, index) => {
      const y = HEAD + index * LINE, middle = median(figures);
      const [low, high] = [Math.min(...figures), Math.max(...figures)].map(xOf);
      const kind = title.startsWith("Netrole") ? "own" : "peer";
      return [
        text(LABEL - 8, y + 11, title, ' text-anchor="end"'),
        `<rect class="${kind}" x="${LABEL}" y="${y}" width="${xOf(middle) - LABEL}" height="14"/>`,
        `<line x1="${low}" x2="${high}" y1="${y + 7}" y2="${y + 7}"/>`,
        text(high + 6, y + 11, formatFigure(middle)),
      ];
    }),
  ];
}

/** A bar chart as SVG: each bar is a median, and its line runs from the worst round to the best. */
export function drawChart(panels: readonly Panel[]): string {
  const rowHeight = HEAD + LINE * Math.max(...panels.map((it) => barsOf(it).length)) + GAP;
  const size = `${COLUMNS * PANEL} ${rowHeight * Math.ceil(panels.length / COLUMNS)}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${size}" width="${COLUMNS * PANEL}">`,
    `<style>${STYLE}</style>`,
    '<rect class="page" width="100%" height="100%"/>',
    ...panels.flatMap((panel, index) => {
      const [x, y] = [index % COLUMNS * PANEL, Math.floor(index / COLUMNS) * rowHeight];
      return [`<g transform="translate(${x} ${y})">`, ...drawPanel(panel), "</g>"];
    }),
    "</svg>\n",
  ].join("\n");
}
