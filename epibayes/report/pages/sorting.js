const table = document.querySelector("table.sortable");
for (const heading of table.tHead.rows[0].cells) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const rows = [...table.tBodies[0].rows].sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
      const byNumber = a.dataset.key ? a.dataset.key - b.dataset.key : 0;
      return sign * (byNumber || a.textContent.localeCompare(b.textContent));
    });
    table.tBodies[0].append(...rows);
  });
}
