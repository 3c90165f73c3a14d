// The order of search results. The numbers are Sphinx's defaults; `score` is ours.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: {0: 15, 1: 5, 2: -5},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  // A chapter named after the query comes first, and the implementation comes after what teaches.
  score: ([page, title, anchor, excerpt, score]) => {
    const words = text => ` ${text.toLowerCase().replace(/[^a-z]+/g, " ").trim()} `;
    const query = words(new URLSearchParams(location.search).get("q") ?? "");
    const [part, chapter] = ["", ...page.split("/")].slice(-2);
    if (/^([7-9]\d_|.*-implementation$)/.test(chapter)) return score - 10;
    if (page.startsWith("reference/api/") || anchor) return score;
    if (chapter === "00_introduction" && words(part) === query) return score + 60;
    if (words(chapter) === query) return score + 40;
    return words(title).includes(query) ? score + 20 : score;
  },
};
