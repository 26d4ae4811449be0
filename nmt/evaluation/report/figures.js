// Draws the attention or the phrases of a translation. `figure_of` in figures.py makes the data.
// Text is inserted only as text nodes, never as HTML.
"use strict";

const LEAST_WEIGHT_SHOWN = 10; // A smaller percentage is only in its cell's tooltip.

function makeElement(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function makeAttentionTable({ source, target, weights }) {
  const header = source.map((token) => makeElement("th", "", makeElement("span", "", token)));
  const rows = weights.map((row, position) => {
    const cells = row.map((weight, column) => {
      const cell = makeElement("td", weight > 55 ? "strong" : "", weight < LEAST_WEIGHT_SHOWN ? "" : String(weight));
      cell.style.setProperty("--shade", weight / 100);
      cell.title = `${target[position]} ← ${source[column]}: ${weight}%`;
      return cell;
    });
    return makeElement("tr", "", makeElement("th", "", target[position]), ...cells);
  });
  return makeElement("table", "attention", makeElement("tr", "", makeElement("td", ""), ...header), ...rows);
}

function makePhraseTable(phrases) {
  const rows = phrases.map(([rank, source, target]) => {
    const texts = [makeElement("td", "", source), makeElement("td", "", makeElement("span", "", target))];
    for (const cell of texts) cell.dir = "auto";
    return makeElement("tr", "", makeElement("td", "faint", String(rank)), ...texts);
  });
  return makeElement("table", "phrases", ...rows);
}

// Return a figure under the caption that the nodes make.
function makeFigure(figure, ...caption) {
  const [table, legend] = figure.phrases
    ? [makePhraseTable(figure.phrases), "The numbers give the order in the source."]
    : [makeAttentionTable(figure), "A row has the attention to the source, in percent."];
  const parts = [makeElement("figcaption", "", ...caption), makeElement("div", "scroll", table)];
  return makeElement("figure", "", ...parts, makeElement("small", "", legend));
}
