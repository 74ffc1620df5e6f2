// Put a page's layers and panel on a Leaflet map.
"use strict";

function geoplanDraw(map, page) {
  const container = map.getContainer();
  const roomy = window.matchMedia("(min-width: 701px)").matches;
  document.title = `${page.title} · geoplan`;
  document.documentElement.lang = "en";

  // The panel takes its own room beside the map, so that it never hides a UAV or a pop-up.
  const frame = geoplanPanel.element("div", "gp-frame");
  container.replaceWith(frame);
  frame.append(container);

  ["gp-ground", "gp-overlay", "gp-buildings"].forEach((name, index) => {
    map.createPane(name).style.zIndex = 210 + index; // Above any web tiles, below the vectors.
  });
  if (page.tiles) {
    page.layers.forEach((layer) => layer.opaque && (layer.shown = false));
    page.layers.unshift({ kind: "tiles", name: "Web tiles", legend: [], shown: true, ...page.tiles });
  }
  const opacity = page.tiles ? 0.7 : 0.88;
  const overlays = page.overlays.map((overlay) => geoplanLayers.image(overlay, "gp-overlay", opacity));
  const drawn = new Map(page.layers.map((layer) => [layer, geoplanLayers[layer.kind](layer)]));

  // Sectors are large, and would otherwise take the clicks meant for what lies inside them.
  function raise() {
    drawn.forEach((shape, layer) => layer.raised && map.hasLayer(shape) && shape.bringToFront());
  }

  function showOverlay(chosen) {
    overlays.forEach((overlay, index) => (index === chosen ? overlay.addTo(map) : overlay.remove()));
  }

  function showLayer(layer, shown) {
    if (shown) drawn.get(layer).addTo(map);
    else drawn.get(layer).remove();
    raise();
  }

  frame.prepend(geoplanPanel.build(page, roomy, showOverlay, showLayer));
  map.invalidateSize({ animate: false });
  map.fitBounds(page.bounds, { padding: roomy ? [36, 36] : [14, 14], animate: false });
  new ResizeObserver(() => map.invalidateSize({ animate: false })).observe(container);
  drawn.forEach((shape, layer) => layer.shown && shape.addTo(map));
  raise();

  // A large fleet's labels would bury the map, so they shrink to dots until there is room.
  const fleet = page.layers.filter((layer) => layer.kind === "markers").flatMap((l) => l.features);
  if (fleet.length > 24) {
    const spots = fleet.map((feature) => map.project(feature.position, 0));
    const gaps = spots.map((a) => Math.min(...spots.map((b) => (a === b ? Infinity : a.distanceTo(b)))));
    const gap = gaps.sort((a, b) => a - b)[gaps.length >> 1];
    const fit = () => frame.classList.toggle("gp-crowded", gap * 2 ** map.getZoom() < 64);
    map.on("zoomend", fit);
    fit();
  }

  // An open UAV shows its own sectors.
  const own = L.layerGroup().addTo(map);
  const owned = page.layers.flatMap((layer) => layer.features || []).filter((f) => f.owner);
  drawn.forEach((shape, layer) => {
    if (layer.kind !== "markers") return;
    shape.on("popupclose", () => own.clearLayers());
    shape.on("popupopen", (event) => {
      for (const { rings, style } of owned.filter((f) => f.owner === event.layer.options.owner)) {
        const lobe = { ...style, color: "#1c2430", weight: 2, fillOpacity: 0.06, interactive: false };
        own.addLayer(L.polygon(rings, lobe));
      }
    });
  });

  L.control.scale({ imperial: false, maxWidth: 140 }).addTo(map);
  map.attributionControl.setPrefix("geoplan · Leaflet");
  if (page.credit) map.attributionControl.addAttribution(geoplanLayers.escaped(page.credit));
}
