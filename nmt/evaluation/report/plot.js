// Fills the page of `nmt translate plot=`. `render_plot` in page.py writes the data.

for (const [line, figure] of JSON.parse(document.getElementById("data").textContent).entries()) {
  if (figure) document.getElementById(`line-${line + 1}`).append(makeFigure(figure));
}
