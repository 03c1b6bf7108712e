// A menu of the site's versions. The folders are siblings, so it works under any sub-path.
// A book built on its own has no versions.js, and shows no menu.
(() => {
  const root = new URL("..", document.currentScript.src);
  const current = decodeURIComponent(root.pathname.split("/").at(-2));

  function open(folder) {
    const other = new URL(`../${encodeURIComponent(folder)}/`, root);
    const page = location.pathname.slice(root.pathname.length);
    const exists = window.BOOK_VERSIONS.find((v) => v.folder === folder).pages.includes(page);
    location.href = new URL(exists ? page : "index.html", other);
  }

  addEventListener("DOMContentLoaded", () => {
    if (!window.BOOK_VERSIONS) return;
    const menu = Object.assign(document.createElement("select"), { id: "version-menu" });
    for (const { name, folder } of window.BOOK_VERSIONS) {
      menu.add(new Option(name, folder, false, folder === current));
    }
    menu.addEventListener("change", () => open(menu.value));
    const label = Object.assign(document.createElement("label"), { className: "versions" });
    label.append("Version ", menu);
    document.querySelector(".bd-sidebar-primary .navbar-brand").after(label);
  });
})();
