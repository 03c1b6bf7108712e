// A click on a figure shows it over the page. Another click, or Escape, closes it.
addEventListener("DOMContentLoaded", () => {
  for (const image of document.querySelectorAll("article figure img")) {
    const link = Object.assign(document.createElement("a"), {
      href: image.src,
      className: "enlarge",
      title: "Enlarge",
    });
    image.replaceWith(link);
    link.append(image);
    link.addEventListener("click", (event) => {
      event.preventDefault();
      const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged" });
      const close = Object.assign(document.createElement("button"), { textContent: "Close" });
      dialog.append(close, Object.assign(new Image(), { src: image.src, alt: image.alt }));
      dialog.addEventListener("click", () => dialog.close());
      // Sphinx's own shortcut would swallow Escape.
      dialog.addEventListener("keydown", (key) => key.stopPropagation());
      dialog.addEventListener("close", () => dialog.remove());
      document.body.append(dialog);
      dialog.showModal();
    });
  }
});
