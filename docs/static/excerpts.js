// The search quotes only a page's prose: no menus, no code, and no formula's LaTeX.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    const article = page.querySelector("article.bd-article");
    const section = (anchor && page.getElementById(anchor.slice(1))) || article;
    const noProse = ".headerlink, script, style, summary, .cell_input, .highlight";
    section.querySelectorAll(noProse).forEach((part) => part.remove());
    section.querySelectorAll(".math").forEach((formula) => formula.replaceWith("…"));
    return section.textContent;
  };
});
