// The sentence browser of the report. It lets the reader search, sort and page through the translations.
// Only one page of sentences is in the document at a time. Text is inserted only as text nodes, never as HTML.
// `sentence` and `system` are always indices.
// figures.js comes before this file.

const SENTENCES_PER_PAGE = 8;
const MAX_DIFF_CELLS = 1e6; // If the table for a diff would be larger, the translation is shown without marks.
const COLOUR_COUNT = 8; // style.css defines the classes c0 to c7.

// A token is a word or a punctuation mark, with the spaces before it. In scripts without spaces, it is one character.
const UNSPACED_SCRIPTS = ["Han", "Hiragana", "Katakana", "Thai", "Lao", "Khmer", "Myanmar"]
  .map((script) => `\\p{sc=${script}}`)
  .join("");
const WORD_CHARACTER = `(?![${UNSPACED_SCRIPTS}])[\\p{L}\\p{N}\\p{M}]`;
const WORD = `(?:${WORD_CHARACTER})+`;
const CHARACTER = "\\S\\p{M}*";
const TOKEN = new RegExp(`\\s*(?:${WORD}|${CHARACTER})`, "gu");

// `_browser_data` in page.py writes this data.
// An accent may be stored as a character of its own. All text is composed, so that a search finds both spellings.
const data = JSON.parse(document.getElementById("data").textContent, (_, value) =>
  typeof value === "string" ? value.normalize("NFC") : value,
);
const firstReferences = data.references[0];
const hasSeveralSystems = data.systems.length > 1;

const ui = {};
for (const id of "controls system second order search whole all tally list previous page next".split(" ")) {
  ui[id] = document.getElementById(id);
}

let matchingSentences = [];
let currentPage = 0;
let pattern = null; // It finds what the reader searches for.

// Return a sentence's score for the system chosen in a menu. Error rates are negated, so that higher is better.
function quality(menu, sentence) {
  return data.direction * data.systems[menu.value].scores[sentence];
}

// Return how much better the first chosen system is than the second on a sentence.
function lead(sentence) {
  return quality(ui.system, sentence) - quality(ui.second, sentence);
}

// Each order has a function that gives a sentence's sort key. The lowest key comes first.
const sortKeys = {};
if (hasSeveralSystems) {
  sortKeys["Largest wins"] = (sentence) => -lead(sentence);
  sortKeys["Largest losses"] = (sentence) => lead(sentence);
}
sortKeys["Worst first"] = (sentence) => quality(ui.system, sentence);
sortKeys["Best first"] = (sentence) => -quality(ui.system, sentence);
sortKeys["Longest first"] = (sentence) => -firstReferences[sentence].length;
sortKeys["As in the test set"] = (sentence) => sentence;

function tokenize(text) {
  return text.match(TOKEN) ?? [];
}

// Return a table whose cell [i][j] is the length of the longest common subsequence of first[i:] and second[j:].
function commonSubsequenceLengths(first, second) {
  const lengths = Array.from({ length: first.length + 1 }, () => new Uint16Array(second.length + 1));
  for (let i = first.length - 1; i >= 0; i--) {
    for (let j = second.length - 1; j >= 0; j--) {
      if (first[i] === second[j]) {
        lengths[i][j] = lengths[i + 1][j + 1] + 1;
      } else {
        lengths[i][j] = Math.max(lengths[i + 1][j], lengths[i][j + 1]);
      }
    }
  }
  return lengths;
}

// Return the nodes that show a translation. Words outside its longest common subsequence with the reference are
// marked. Where words of the reference are missing and nothing replaces them, a gap is shown.
function markDifferences(translation, reference) {
  const tokens = tokenize(translation);
  const words = tokens.map((token) => token.trim());
  const referenceWords = tokenize(reference).map((token) => token.trim());
  if (words.length * referenceWords.length > MAX_DIFF_CELLS) return [translation];
  const lengths = commonSubsequenceLengths(words, referenceWords);

  const nodes = [];
  // These two describe what differs since the last word that matched.
  let extraText = "";
  let wordsAreMissing = false;

  function closeDifference() {
    if (extraText) {
      const leadingSpace = extraText.match(/^\s*/)[0];
      nodes.push(leadingSpace, makeElement("mark", "", extraText.trimStart()));
    } else if (wordsAreMissing) {
      nodes.push(makeElement("span", "gap"));
    }
    extraText = "";
    wordsAreMissing = false;
  }

  let i = 0;
  let j = 0;
  while (i < words.length || j < referenceWords.length) {
    if (words[i] === referenceWords[j]) {
      closeDifference();
      nodes.push(tokens[i]);
      i++;
      j++;
    } else if (j === referenceWords.length || (i < words.length && lengths[i + 1][j] >= lengths[i][j + 1])) {
      extraText += tokens[i];
      i++;
    } else {
      wordsAreMissing = true;
      j++;
    }
  }
  closeDifference();
  return nodes;
}

// Put a mark around each hit of the search in an element's text. A hit may reach across several nodes.
function markHits(element) {
  const hits = [...element.textContent.matchAll(pattern)].map((hit) => [hit.index, hit.index + hit[0].length]);
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
  const nodes = [];
  while (walker.nextNode()) nodes.push(walker.currentNode);
  let offset = 0;
  for (const node of nodes) {
    const parts = [];
    let done = 0;
    for (const hit of hits) {
      const [start, end] = hit.map((position) => Math.min(Math.max(position - offset, 0), node.length));
      if (start === end) continue;
      parts.push(node.data.slice(done, start), makeElement("mark", "hit", node.data.slice(start, end)));
      done = end;
    }
    offset += node.length;
    node.replaceWith(...parts, node.data.slice(done));
  }
}

// Return the three cells of one row of a card: the label, the text and the score.
function makeRow(label, textNodes, score = "") {
  const text = makeElement("span", "text", ...textNodes);
  text.dir = "auto";
  if (pattern) markHits(text);
  return [makeElement("span", "label", label), text, makeElement("span", "score", score)];
}

function makeName(system) {
  return makeElement("span", `name c${system % COLOUR_COUNT}`, data.systems[system].name);
}

// Return a system's figure for a sentence. If the report does not have it, return the command that draws it.
function figureOrCommand(system, sentence) {
  const { figures, command } = data.systems[system];
  if (figures[sentence]) return makeFigure(figures[sentence], makeName(system));
  const source = `'${data.sources[sentence].replaceAll("'", "'\\''")}'`;
  const line = `printf '%s\\n' ${source} | ${command} plot=sentence-${sentence + 1}-${system + 1}.html`;
  const caption = makeElement("figcaption", "", makeName(system), " is drawn by this command:");
  return makeElement("figure", "command", caption, makeElement("code", "", line));
}

// Return the part of a card that opens to show the attention or the phrases, if any visible system has those.
function makeInside(sentence) {
  const systems = visibleSystems().filter((system) => data.systems[system].command);
  if (systems.length === 0) return [];
  const figures = makeElement("div", "figures");
  const details = makeElement("details", "", makeElement("summary", "", "Attention and phrases"), figures);
  details.addEventListener("toggle", () => {
    if (details.open) figures.replaceChildren(...systems.map((system) => figureOrCommand(system, sentence)));
  });
  return [details];
}

// Return the systems to show, with the two chosen ones first.
function visibleSystems() {
  const systems = [Number(ui.system.value), Number(ui.second.value)];
  if (ui.all.checked) systems.push(...data.systems.keys());
  return [...new Set(systems)];
}

// Return the list item that shows a sentence's source, references and translations.
function makeCard(sentence) {
  const rows = [];
  if (data.sources) rows.push(makeRow("Source", [data.sources[sentence]]));
  const distinctReferences = new Set(data.references.map((referenceSet) => referenceSet[sentence]));
  for (const reference of distinctReferences) rows.push(makeRow("Reference", [reference]));

  // The first row has no score, so that cell shows the sentence's number.
  const [, , firstScoreCell] = rows[0];
  firstScoreCell.append(`#${sentence + 1}`);

  for (const system of visibleSystems()) {
    const { translations, scores } = data.systems[system];
    const textNodes = markDifferences(translations[sentence], firstReferences[sentence]);
    rows.push(makeRow(makeName(system), textNodes, scores[sentence].toFixed(1)));
  }
  return makeElement("li", "", ...rows.flat(), ...makeInside(sentence));
}

function showPage(page) {
  currentPage = page;
  const pageCount = Math.max(1, Math.ceil(matchingSentences.length / SENTENCES_PER_PAGE));
  const start = page * SENTENCES_PER_PAGE;
  ui.list.replaceChildren(...matchingSentences.slice(start, start + SENTENCES_PER_PAGE).map(makeCard));
  ui.page.textContent = `${page + 1} of ${pageCount}`;
  ui.previous.disabled = page === 0;
  ui.next.disabled = page === pageCount - 1;
}

function turnPage(step) {
  showPage(currentPage + step);
  document.getElementById("sentences").scrollIntoView();
}

// Return the pattern for a query, in any case. A whole word has no letter or digit on either side.
function makePattern(query) {
  if (!query) return null;
  const literal = query.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  return new RegExp(ui.whole.checked ? `(?<!${WORD_CHARACTER})${literal}(?!${WORD_CHARACTER})` : literal, "giu");
}

// Return the sentences that have a hit in their source, a reference or a visible translation. `#12` also finds the
// sentence of that number.
function findSentences(query) {
  const sentences = [...firstReferences.keys()];
  if (!query) return sentences;
  const columns = [...data.references, ...visibleSystems().map((system) => data.systems[system].translations)];
  if (data.sources) columns.push(data.sources);
  const hasHit = (sentence) => columns.some((texts) => texts[sentence].search(pattern) >= 0);
  return sentences.filter((sentence) => query === `#${sentence + 1}` || hasHit(sentence));
}

// Say how many sentences match, and how many of them the first chosen system wins, loses and ties.
function describeMatches() {
  if (matchingSentences.length === 0) return "No sentence matches.";
  const formatCount = (list) => list.length.toLocaleString("en");
  const total = `${formatCount(matchingSentences)} ${matchingSentences.length === 1 ? "sentence" : "sentences"}`;
  if (!hasSeveralSystems) return total;
  const leads = matchingSentences.map(lead);
  const wins = formatCount(leads.filter((points) => points > 0));
  const losses = formatCount(leads.filter((points) => points < 0));
  const ties = formatCount(leads.filter((points) => points === 0));
  return `${total}: ${data.systems[ui.system.value].name} wins ${wins}, loses ${losses} and ties ${ties}`;
}

function update() {
  const sortKey = sortKeys[ui.order.value];
  const query = ui.search.value.trim().normalize("NFC");
  pattern = makePattern(query);
  matchingSentences = findSentences(query);
  matchingSentences.sort((first, second) => sortKey(first) - sortKey(second));
  ui.tally.textContent = describeMatches();
  showPage(0);
}

for (const menu of [ui.system, ui.second]) {
  menu.append(...data.systems.map(({ name }, system) => new Option(name, system)));
}
ui.second.value = data.secondSystem;
ui.order.append(...Object.keys(sortKeys).map((name) => new Option(name)));
ui.controls.addEventListener("input", update);
ui.controls.addEventListener("submit", (event) => event.preventDefault());
ui.previous.addEventListener("click", () => turnPage(-1));
ui.next.addEventListener("click", () => turnPage(1));
update();
ui.list.querySelector("details")?.toggleAttribute("open", true);

// When the reader comes back to the page, the browser restores the controls without an event of theirs.
const controlValues = () => [...ui.controls.elements].map(({ value, checked }) => `${value} ${checked}`).join();
const firstValues = controlValues();
window.addEventListener("pageshow", (event) =>
  setTimeout(() => {
    if (!event.persisted && controlValues() !== firstValues) update();
  }),
);
