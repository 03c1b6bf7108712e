// Two additions to Sphinx's search. A name typed as in code finds its entry in the reference
// first, and a hit opens at its words. The stemmer and the stop words are Sphinx's own.
(() => {
  const WORD = /[\p{Letter}\p{Number}_]+/gu;
  const BLOCKS = "p, pre, tr, dt, dd, li, h1, h2, h3, h4, h5, h6, div";
  const UNSEARCHED = "script, style, svg, button, summary, .headerlink, .explorer";
  const NEAR = 40; // words; the terms of one passage are at most this far apart
  const SETTLING = 5000; // ms after loading in which equations and figures may move the text

  // On the page of results

  /** The reference's entries for a query such as `im.fit` or `band.charge()`, best last. */
  function entries(query) {
    const typed = query.trim().match(/^`?\.?([\w.]*\w)\s*(\(.*)?`?$/)?.[1];
    if (!typed) return [];
    const path = typed.replace(/^im\./, "ionmodels.");
    const name = path.split(".").at(-1).toLowerCase();
    // What is before the dot may be any variable's name, so it only orders the entries.
    const likeness = ([, entry]) =>
      2 * `.${entry}`.toLowerCase().endsWith(`.${path}`.toLowerCase()) +
      `.${entry}`.endsWith(`.${path}`) -
      entry.split(".").length / 10;
    return Search.performObjectSearch(name, new Set([name]))
      .filter(([, entry]) => entry.toLowerCase().endsWith(`.${name}`))
      .sort((a, b) => likeness(a) - likeness(b));
  }

  function improveResults() {
    const search = Search._performSearch;
    Search._performSearch = (query, ...terms) => {
      const first = entries(query);
      const isOther = ([, title]) => !first.some(([, entry]) => entry === title);
      return [...search(query, ...terms).filter(isOther), ...first]; // shown from the end
    };
    // Each link carries the words, so that a second hit or a new tab has them too.
    const highlight = new URLSearchParams(location.search).get("q");
    const results = document.getElementById("search-results");
    new MutationObserver(() => {
      for (const link of results.querySelectorAll("a:not([href*='?'])")) {
        link.search = new URLSearchParams({ highlight });
      }
    }).observe(results, { childList: true, subtree: true });
  }

  // On the page of a hit

  function wordsIn(article) {
    const words = [];
    const walker = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
    for (let node; (node = walker.nextNode()); ) {
      if (node.parentElement.closest(UNSEARCHED)) continue;
      const block = node.parentElement.closest("tr") ?? node.parentElement.closest(BLOCKS);
      for (const { 0: text, index: start } of node.data.matchAll(WORD)) {
        const end = start + text.length;
        words.push({ text: text.toLowerCase(), node, start, end, block, place: words.length });
      }
    }
    return words;
  }

  /** As in the index: words of the same stem, or failing those, words that contain it. */
  function matches(words, terms) {
    const { stemWord } = new Stemmer();
    const stems = new Map([...new Set(words.map((w) => w.text))].map((w) => [w, stemWord(w)]));
    for (const term of terms) {
      const stem = stemWord(term);
      let found = words.filter(({ text }) => stems.get(text) === stem);
      if (!found.length && stem.length > 2) found = words.filter(({ text }) => text.includes(stem));
      for (const word of found) word.term ??= term;
    }
    return words.filter((word) => word.term);
  }

  /**
   * The match that starts the best passage, which is the one with the most terms of the query.
   * A tie goes to the passage with the rarest term, and then to the one whose terms are closest.
   */
  function best(found) {
    const counts = new Map();
    for (const { term } of found) counts.set(term, (counts.get(term) ?? 0) + 1);
    const merits = found.map((first, i) => {
      const passage = new Map();
      for (const word of found.slice(i, i + NEAR)) {
        const near = word.block === first.block && word.place - first.place <= NEAR;
        if (near && !passage.has(word.term)) passage.set(word.term, word);
      }
      const words = [...passage.values()];
      const asTyped = words.filter(({ text, term }) => text === term).length;
      const folded = Boolean(first.block.closest("details, .dropdown"));
      const rarest = Math.min(...words.map(({ term }) => counts.get(term)));
      return [words.length, -rarest, first.place - words.at(-1).place, asTyped, -folded, -i];
    });
    const order = (a, b) => a.map((merit, k) => b[k] - merit).find(Boolean) ?? 0;
    return found[merits.indexOf([...merits].sort(order)[0])];
  }

  function mark({ node, start, end }) {
    // MathJax must find its source in one piece, so an equation is marked as a whole.
    let element = node.parentElement.closest(".math");
    if (!element) {
      const range = new Range();
      range.setStart(node, start);
      range.setEnd(node, end);
      range.surroundContents((element = document.createElement("span")));
    }
    element.classList.add("highlighted");
    return element;
  }

  function unfold(element) {
    for (let box = element; box; box = box.parentElement) {
      if (box.matches("details")) box.open = true;
      if (box.matches(".toggle-hidden")) box.querySelector(".toggle-button").click();
    }
  }

  /** Until the page has settled, or the reader takes over. */
  function keepInView(element, block, article) {
    const observer = new ResizeObserver(() => element.scrollIntoView({ block, behavior: "instant" }));
    observer.observe(article);
    const stop = () => observer.disconnect();
    for (const kind of ["wheel", "keydown", "pointerdown"]) addEventListener(kind, stop, true);
    addEventListener("load", () => setTimeout(stop, SETTLING));
  }

  function showHit() {
    const address = new URL(location);
    const query = address.searchParams.get("highlight");
    const article = document.querySelector("article");
    if (!query || !article) return;
    address.searchParams.delete("highlight"); // so that Back and Reload keep the reader's place
    history.replaceState(null, "", address);

    const typed = query.toLowerCase().replace(/\bim\./g, "").match(WORD) ?? [];
    const found = matches(wordsIn(article), typed.filter((word) => !stopwords.includes(word)));
    const chosen = best(found);
    // From the end, since a mark splits the text after it.
    for (const word of found.reverse()) word.element = mark(word);
    const named = document.getElementById(decodeURIComponent(address.hash.slice(1)));
    const target = named ?? chosen?.element;
    if (!target) return;
    addEventListener("DOMContentLoaded", () => {
      unfold(target); // solutions have their buttons by then
      keepInView(target, named ? "start" : "center", article);
    });
  }

  // Once the page is parsed, but before Sphinx starts its search or MathJax its equations.
  // Sphinx itself marks nothing under this theme, which loads the search's scripts on every page.
  const start = () => (document.getElementById("search-results") ? improveResults() : showHit());
  document.addEventListener("readystatechange", start, { once: true });
})();
