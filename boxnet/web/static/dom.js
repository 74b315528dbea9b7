// Building elements. Text only ever becomes text nodes, so titles cannot turn into markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") {
      // The content security policy forbids the attribute, but not the property.
      for (const entry of Object.entries(value)) element.style.setProperty(...entry);
    } else if (name.startsWith("on")) {
      element.addEventListener(name.slice(2), value);
    } else {
      element.setAttribute(name, value);
    }
  }
  element.append(...children.filter(Boolean));
  return element;
}

export function meter(fraction, tone = "") {
  const width = `${100 * Math.min(1, fraction || 0)}%`;
  return html("div", { class: `meter ${tone}` }, html("span", { style: { width } }));
}

export function showStatus(element, tone, text) {
  element.className = `status ${tone}`;
  element.textContent = text;
}

// Each notice is [tone, headline, detail].
export function showNotices(notices) {
  const holder = byId("notices");
  const key = JSON.stringify(notices);
  if (holder.dataset.key === key) return; // or a screen reader would repeat them
  holder.dataset.key = key;
  holder.replaceChildren(
    ...notices.map(([tone, headline, detail]) =>
      html("p", { class: `notice ${tone}` }, html("strong", {}, headline), " ", detail),
    ),
  );
}
