"use strict";
// Lets a reader sort and filter each long table. It moves rows about, and never writes a cell's text as markup.

const inOrder = new Intl.Collator("en", { numeric: true });

function asNumber(text) {
  return Number(text.replace("%", "").replace("inf", "Infinity"));
}

// Empty cells come last, whichever way the rest are sorted.
function sorted(rows, column, direction) {
  const textOf = (row) => row.cells[column].textContent;
  const filled = rows.filter((row) => textOf(row) !== "");
  const areNumbers = filled.every((row) => !Number.isNaN(asNumber(textOf(row))));
  const compare = areNumbers ? (a, b) => Math.sign(asNumber(a) - asNumber(b)) || 0 : inOrder.compare;
  filled.sort((a, b) => direction * compare(textOf(a), textOf(b)));
  return [...filled, ...rows.filter((row) => textOf(row) === "")];
}

function enliven(box) {
  const body = box.querySelector("tbody");
  const headers = [...box.querySelectorAll("thead th")];
  const filter = box.querySelector("input");
  const count = box.querySelector("output");
  let rows = [...body.rows];
  const texts = new Map(rows.map((row) => [row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()]));

  function show() {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const kept = rows.filter((row) => words.every((word) => texts.get(row).includes(word)));
    body.replaceChildren(...kept);
    count.textContent = words.length ? `${kept.length} of ${rows.length} rows match "${filter.value}"` : "";
  }

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.textContent = header.textContent;
    header.replaceChildren(button);
    button.addEventListener("click", () => {
      const rising = header.getAttribute("aria-sort") !== "ascending";
      headers.forEach((each) => each.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", rising ? "ascending" : "descending");
      rows = sorted(rows, column, rising ? 1 : -1);
      show();
    });
  });
  filter.hidden = false;
  filter.addEventListener("input", show);
}

document.querySelectorAll(".long").forEach(enliven);
