// The sentence browser. Only one page of sentences is ever in the document, and text enters it as text nodes alone.
"use strict";

const PAGE = 8;
const LONGEST_DIFF = 1e6; // cells of the table of common subsequences
const data = JSON.parse(document.getElementById("data").textContent);
const ui = Object.fromEntries(
  ["controls", "system", "rival", "order", "search", "all", "tally", "list", "previous", "page", "next"].map(
    (id) => [id, document.getElementById(id)],
  ),
);
const reference = data.references[0];
const alone = data.systems.length < 2;

const merit = (select, n) => data.direction * data.systems[select.value].scores[n];
const lead = (n) => merit(ui.system, n) - merit(ui.rival, n);
// Sentences are sorted by these keys, lowest first.
const ORDERS = {
  ...(alone ? {} : { "Largest wins": (n) => -lead(n), "Largest losses": lead }),
  "Worst first": (n) => merit(ui.system, n),
  "Best first": (n) => -merit(ui.system, n),
  "Longest first": (n) => -reference[n].length,
  "As in the test set": (n) => n,
};
let shown = [];
let page = 0;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Words with the space before them. In scripts without spaces, characters.
function words(text) {
  const unspaced = "\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}";
  return text.match(new RegExp(`\\s*(?:(?:(?![${unspaced}])[\\p{L}\\p{N}\\p{M}])+|\\S\\p{M}*)`, "gu")) ?? [];
}

// The nodes of `text`, with all marked that is outside a longest common subsequence with `model`.
function difference(text, model) {
  const spaced = words(text);
  const ours = spaced.map((word) => word.trim());
  const theirs = words(model).map((word) => word.trim());
  if (ours.length * theirs.length > LONGEST_DIFF) return [text];
  const common = Array.from({ length: ours.length + 1 }, () => new Uint16Array(theirs.length + 1));
  for (let i = ours.length - 1; i >= 0; i--) {
    for (let j = theirs.length - 1; j >= 0; j--) {
      common[i][j] = ours[i] === theirs[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const nodes = [];
  let extra = "";
  let missing = false;
  const flush = () => {
    if (extra) nodes.push(extra.match(/^\s*/)[0], element("mark", "", extra.trimStart()));
    else if (missing) nodes.push(element("span", "gap"));
    [extra, missing] = ["", false];
  };
  for (let i = 0, j = 0; i < ours.length || j < theirs.length; ) {
    if (ours[i] === theirs[j]) {
      flush();
      nodes.push(spaced[i++]);
      j++;
    } else if (j === theirs.length || (i < ours.length && common[i + 1][j] >= common[i][j + 1])) {
      extra += spaced[i++];
    } else {
      missing = true;
      j++;
    }
  }
  flush();
  return nodes;
}

function row(label, nodes, score = "") {
  const text = element("span", "text", ...nodes);
  text.dir = "auto";
  return [element("span", "label", label), text, element("span", "score", score)];
}

function visibleSystems() {
  const pair = [Number(ui.system.value), Number(ui.rival.value)];
  return [...new Set(ui.all.checked ? [...pair, ...data.systems.keys()] : pair)];
}

function card(n) {
  const rows = data.sources ? [row("Source", [data.sources[n]])] : [];
  for (const text of new Set(data.references.map((each) => each[n]))) rows.push(row("Reference", [text]));
  rows[0][2].append(`#${n + 1}`);
  for (const s of visibleSystems()) {
    const { name, translations, scores } = data.systems[s];
    rows.push(row(element("span", `name c${s % 8}`, name), difference(translations[n], reference[n]), scores[n].toFixed(1)));
  }
  return element("li", "", ...rows.flat());
}

function turnTo(number) {
  const pages = Math.max(1, Math.ceil(shown.length / PAGE));
  page = number;
  ui.list.replaceChildren(...shown.slice(page * PAGE, (page + 1) * PAGE).map(card));
  ui.page.textContent = `${page + 1} of ${pages}`;
  ui.previous.disabled = page === 0;
  ui.next.disabled = page === pages - 1;
}

function update() {
  const query = ui.search.value.trim().toLowerCase();
  const columns = [data.sources ?? [], ...data.references, ...visibleSystems().map((s) => data.systems[s].translations)];
  const key = ORDERS[ui.order.value];
  shown = [...reference.keys()].filter((n) => !query || columns.some((texts) => texts[n]?.toLowerCase().includes(query)));
  shown.sort((a, b) => key(a) - key(b));

  const count = (sign) => shown.filter((n) => Math.sign(lead(n)) === sign).length.toLocaleString("en");
  const total = `${shown.length.toLocaleString("en")} sentence${shown.length === 1 ? "" : "s"}`;
  const contest = `: ${data.systems[ui.system.value].name} wins ${count(1)}, loses ${count(-1)} and ties ${count(0)}`;
  ui.tally.textContent = shown.length ? total + (alone ? "" : contest) : "No sentence matches.";
  turnTo(0);
}

for (const select of [ui.system, ui.rival]) select.append(...data.systems.map(({ name }, s) => new Option(name, s)));
ui.order.append(...Object.keys(ORDERS).map((name) => new Option(name)));
ui.rival.value = data.rival;
ui.controls.addEventListener("input", update);
ui.controls.addEventListener("submit", (event) => event.preventDefault());
for (const [button, step] of [[ui.previous, -1], [ui.next, 1]]) {
  button.addEventListener("click", () => {
    turnTo(page + step);
    document.getElementById("sentences").scrollIntoView();
  });
}
update();
