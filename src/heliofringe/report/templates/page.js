"use strict";
// Tables sort and filter, and pointing at a mark of a figure shows its row. Text is only ever handled as text.
(() => {
  const make = (tag, properties, parent) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const toNumber = (text) => (/^[-+−]?[\d,]*\.?\d+$/.test(text) ? Number(text.replace(/,/g, "").replace("−", "-")) : NaN);
  const isEmpty = (text) => text === "" || text === "–";
  const collator = new Intl.Collator(undefined, { numeric: true });
  const tables = new Map();

  // A number column takes ">2", "<=5" or "2..5". Anything else is words, which must all occur.
  function matcher(query, ofNumbers) {
    const bound = ofNumbers && query.match(/^([<>])(=?)\s*(\S+)$/);
    const range = ofNumbers && query.match(/^(\S+?)\s*\.\.\s*(\S+)$/);
    if (bound) {
      const sign = bound[1] === ">" ? 1 : -1, limit = toNumber(bound[3]);
      return (text) => sign * (toNumber(text) - limit) > 0 || (bound[2] !== "" && toNumber(text) === limit);
    }
    if (range) return (text) => toNumber(text) >= toNumber(range[1]) && toNumber(text) <= toNumber(range[2]);
    const words = query.toLowerCase().split(/\s+/);
    return (text) => words.every((word) => text.toLowerCase().includes(word));
  }

  function enliven(table) {
    const body = table.tBodies[0], heads = [...table.tHead.rows[0].cells], batch = Number(table.dataset.shown);
    const names = heads.map((head) => head.textContent);
    const rows = [...body.rows].map((element) => ({ element, texts: [...element.cells].map((cell) => cell.textContent) }));
    const numeric = names.map((_, column) => rows.every(({ texts }) => isEmpty(texts[column]) || !isNaN(toNumber(texts[column]))));
    const marks = [...document.querySelectorAll(`[data-row^="${table.dataset.name} "]`)];
    let order = rows, most = batch;

    const bar = Object.assign(document.createElement("p"), { className: "tools" });
    table.parentElement.before(bar);
    const search = make("input", { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" }, bar);
    const count = make("output", {}, bar);
    const filterRow = make("tr", { className: "tools" }, table.tHead);
    const filters = names.map((name, column) => {
      const title = numeric[column] ? "Such as >2, <5 or 2..5" : "Text that must occur";
      return make("input", { size: 1, title, placeholder: numeric[column] ? "> <" : "text", ariaLabel: `Filter ${name}` }, make("td", {}, filterRow));
    });
    const more = Object.assign(document.createElement("button"), { className: "tools", textContent: "Show more rows" });
    table.parentElement.after(more);

    function show() {
      const anywhere = search.value.trim() && matcher(search.value.trim(), false);
      const tests = filters.map((input, column) => input.value.trim() && matcher(input.value.trim(), numeric[column]));
      for (const row of rows) {
        row.kept = (!anywhere || anywhere(row.texts.join("\n"))) && tests.every((test, column) => !test || test(row.texts[column]));
      }
      const kept = order.filter((row) => row.kept), shown = document.createDocumentFragment();
      body.replaceChildren();
      for (const { element } of kept.slice(0, most)) shown.appendChild(element).hidden = false;
      body.append(shown);
      for (const mark of marks) mark.classList.toggle("dimmed", rows[mark.dataset.row.split(" ")[1]]?.kept === false);
      more.hidden = kept.length <= most;
      const [matching, all, first] = [kept.length, rows.length, most].map((number) => number.toLocaleString("en"));
      count.value = `${matching} of ${all} rows` + (more.hidden ? "" : `; the first ${first} are shown`);
    }

    // Empty cells come last, whichever way the rest run.
    function sort(column) {
      const sign = heads[column].ariaSort === "ascending" ? -1 : 1;
      heads.forEach((head) => head.removeAttribute("aria-sort"));
      heads[column].ariaSort = sign > 0 ? "ascending" : "descending";
      const keyed = rows.map((row) => ({ row, text: row.texts[column], value: toNumber(row.texts[column]) }));
      const compare = numeric[column] ? (a, b) => a.value - b.value : (a, b) => collator.compare(a.text, b.text);
      keyed.sort((a, b) => isEmpty(a.text) - isEmpty(b.text) || sign * compare(a, b) || 0);
      order = keyed.map(({ row }) => row);
      show();
    }

    heads.forEach((head, column) => {
      head.replaceChildren();
      make("button", { textContent: names[column], title: "Sort" }, head);
      head.onclick = () => sort(column);
    });
    for (const input of [search, ...filters]) input.oninput = () => ((most = batch), show());
    more.onclick = () => ((most *= 4), show());
    tables.set(table.dataset.name, { names, rows });
    show();
  }

  const tip = make("div", { id: "tip", role: "tooltip", hidden: true }, document.body);

  function point(event) {
    const mark = event.target.closest?.("[data-row]");
    tip.hidden = !mark;
    if (!mark) return;
    // Left in place, the title would show as the browser's own tip as well.
    const title = mark.querySelector("title");
    if (title) (mark.ariaLabel = title.textContent), title.remove();
    const [name, index] = mark.dataset.row.split(" "), table = tables.get(name);
    tip.replaceChildren();
    make("b", { textContent: mark.ariaLabel }, tip);
    table?.rows[index]?.texts.forEach((text, column) => {
      if (column && !isEmpty(text)) [table.names[column], text].forEach((textContent) => make("span", { textContent }, tip));
    });
    const { right, top } = mark.getBoundingClientRect(), page = document.documentElement;
    const x = event.clientX ?? right, y = event.clientY ?? top;
    const left = x + 16 + tip.offsetWidth > page.clientWidth ? x - 16 - tip.offsetWidth : x + 16;
    tip.style.left = `${Math.max(left, 0)}px`;
    tip.style.top = `${Math.max(Math.min(y + 12, page.clientHeight - tip.offsetHeight - 4), 0)}px`;
  }

  document.querySelectorAll("table[data-name]").forEach(enliven);
  for (const kind of ["pointerover", "pointermove", "focusin"]) document.addEventListener(kind, point);
  document.addEventListener("scroll", () => (tip.hidden = true));
})();
