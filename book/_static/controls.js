// Small repairs to the controls that the theme and its extensions supply.

// Copying selects the text in a hidden field, which takes the focus from the button.
document.addEventListener("click", (event) => {
  const button = event.composedPath().find((element) => element.matches?.(".copybtn"));
  const byKeyboard = event.detail === 0;
  if (button && byKeyboard) button.focus({ preventScroll: true });
});

// On a phone both lists of contents are drawers, which a link within the page would leave open.
document.addEventListener("click", (event) => {
  event.target.closest("a[href]")?.closest("dialog[id$='sidebar-modal']")?.close();
});

// On a phone, printed text wraps. Text in columns would be scrambled, so it scrolls instead.
addEventListener("DOMContentLoaded", () => {
  for (const output of document.querySelectorAll(".cell_output .stream pre")) {
    output.classList.toggle("columns", /\S {2,}\S/.test(output.textContent));
  }
});

// Phones hide their scroll bars. So a table that does not fit says so, and fades where it is cut.
addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("article table")) {
    let box = table.parentElement;
    while (box && getComputedStyle(box).overflowX !== "auto") box = box.parentElement;
    if (!box?.closest("article")) continue;
    const hint = Object.assign(document.createElement("div"), { className: "scroll-hint" });
    hint.ariaHidden = "true"; // a screen reader reads the whole table anyway
    box.before(hint);

    function update() {
      const unseen = box.scrollWidth - box.clientWidth;
      const ways = [];
      if (unseen > 1) ways.push("sideways →");
      if (box.scrollHeight - box.clientHeight > 1) ways.push("down ↓");
      hint.dataset.ways = ways.join(" and ");
      box.classList.toggle("cut-off", unseen - box.scrollLeft > 1);
    }
    // In the next frame, since the hint itself may resize what is observed.
    const observer = new ResizeObserver(() => requestAnimationFrame(update));
    observer.observe(box);
    observer.observe(table);
    box.addEventListener("scroll", update);
  }
});
