// Sorts a table by the heading that is selected. Empty cells go last in both directions.
(() => {
  "use strict";
  // Numeric collation puts chr2 before chr10.
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  const byNumber = (a, b) => (a > b) - (a < b);

  function sort(table, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const numeric = heading.classList.contains("number");
    const compare = numeric ? byNumber : byText;
    const rows = Array.from(table.tBodies[0].rows, (row) => {
      const cell = row.cells[heading.cellIndex];
      const key = numeric ? Number(cell.dataset.value) : cell.textContent;
      return { row, key, empty: cell.textContent === "" };
    });
    rows.sort((a, b) => (a.empty || b.empty ? a.empty - b.empty : sign * compare(a.key, b.key)));
    table.tBodies[0].append(...rows.map(({ row }) => row));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  for (const heading of document.querySelectorAll("table.sortable thead th")) {
    heading.addEventListener("click", () => sort(heading.closest("table"), heading));
  }
})();
