// The panel, legends and pop-ups. Strings only ever become text nodes, never HTML.
"use strict";

var geoplanPanel = (() => {
  function element(tag, className, ...children) {
    const node = document.createElement(tag);
    if (className) node.className = className;
    node.append(...children.filter((child) => child));
    return node;
  }

  function colored(node, color) {
    if (color) node.style.setProperty("--color", color);
    return node;
  }

  function table(rows) {
    const cells = rows
      .filter(([, value]) => value !== null)
      .flatMap(([label, value]) => [element("dt", "", label), element("dd", "", value)]);
    return element("dl", "gp-table", ...cells);
  }

  function popup(feature, labels) {
    const flags = Object.entries(feature.flags || {});
    return element(
      "div", "gp-popup",
      element("h3", "", feature.title),
      ...flags.map(([flag, words]) => element("p", `gp-alert gp-${flag}`, words)),
      table(labels.map((label, index) => [label, feature.values[index]])),
    );
  }

  function legendEntry(entry) {
    if (!entry.colors) {
      const swatch = colored(element("span", `gp-swatch gp-${entry.shape}`), entry.color);
      return element("span", "gp-entry", swatch, element("span", "", entry.label));
    }
    if (!entry.colors.length) return element("span", "", entry.label);
    const ticks = element("div", "gp-ticks", ...entry.ticks.map((t) => element("span", "", t)));
    ticks.style.padding = `0 ${50 / entry.colors.length}%`;
    const bar = element("div", "gp-bar", ...entry.colors.map((c) => colored(element("span"), c)));
    return element("div", "gp-ramp", bar, ticks, entry.label);
  }

  function legend(entries) {
    return element("div", "gp-legend", ...entries.map(legendEntry));
  }

  function choice(type, name, checked, onChange) {
    const input = Object.assign(element("input"), { type, checked, name: `gp-${type}` });
    input.addEventListener("change", () => onChange(input.checked));
    return element("label", "", input, element("span", "", name));
  }

  function overlayChooser(overlays, onChoose) {
    const key = element("div", "gp-key");
    const choose = (index) => {
      key.replaceChildren(legend(overlays[index] ? overlays[index].legend : []));
      onChoose(index);
    };
    const names = [...overlays.map((overlay) => overlay.name), "None"];
    const radios = names.map((name, i) => choice("radio", name, i === 0, () => choose(i)));
    choose(0);
    return element("section", "", element("div", "gp-choices", ...radios), key);
  }

  function layerSwitch(layer, onSwitch) {
    const box = choice("checkbox", layer.name, layer.shown, (shown) => onSwitch(layer, shown));
    // A lone swatch needs no words beyond the layer's name, nor a line of its own.
    const brief = layer.legend.length === 1 && !layer.legend[0].label;
    return element("div", brief ? "gp-layer gp-brief" : "gp-layer", box, legend(layer.legend));
  }

  function folding(className, heading, open, ...children) {
    const details = element("details", className, element("summary", "", heading), ...children);
    return Object.assign(details, { open });
  }

  function build(page, roomy, onChoose, onSwitch) {
    const count = page.warnings.length;
    const switches = page.layers.map((layer) => layerSwitch(layer, onSwitch)).reverse();
    return element(
      "aside", "gp-panel",
      element(
        "header", "",
        element("h1", "", page.title),
        element("p", "gp-subtitle", page.subtitle),
        ...page.alerts.map((alert) => element("p", "gp-alert", alert)),
      ),
      page.overlays.length && overlayChooser(page.overlays, onChoose),
      count && folding(
        "gp-warnings", `${count} warning${count === 1 ? "" : "s"}`, false,
        element("ul", "", ...page.warnings.map((warning) => element("li", "", warning))),
      ),
      page.figures.length && folding("", page.figures_title, roomy, table(page.figures)),
      folding("", "Layers", roomy, ...switches),
    );
  }

  return { build, colored, element, popup };
})();
