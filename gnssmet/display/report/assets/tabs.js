// One tab shows at a time; the address names it. A page of one tab has no bar.

function showTab() {
  const tabs = [...document.querySelectorAll(".tab")];
  const shown = document.getElementById(location.hash.slice(1))?.closest(".tab") ?? tabs[0];
  const links = tabs.map((tab) => {
    tab.hidden = tab !== shown;
    const link = Object.assign(element("a", tab.dataset.title), { href: `#${tab.id}` });
    if (tab === shown) link.setAttribute("aria-current", "page");
    return link;
  });
  document.getElementById("tabs").replaceChildren(...(tabs.length > 1 ? links : []));
}

addEventListener("hashchange", showTab);
showTab();
