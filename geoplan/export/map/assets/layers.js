// One function for each kind of layer: from its data to a Leaflet layer.
"use strict";

var geoplanLayers = (() => {
  const { colored, element, popup } = geoplanPanel;
  const WORLD_M = 2 * Math.PI * 6378137;
  // The padding keeps a pop-up's close button from under the zoom buttons.
  const POPUP = { minWidth: 190, maxWidth: 260, maxHeight: 320, autoPanPaddingBottomRight: [52, 8] };

  // Content is made on the click, so that 100,000 users cost no elements.
  function withPopup(shape, feature, layer) {
    if (!layer.labels) return shape;
    return shape.bindPopup(() => popup(feature, layer.labels), POPUP);
  }

  function image(layer, pane = "gp-ground", opacity = 1) {
    const className = layer.smooth ? "" : "gp-pixels";
    return L.imageOverlay(layer.url, layer.bounds, { pane, opacity, className });
  }

  function polygons(layer) {
    return L.featureGroup(layer.features.map((feature) => withPopup(
      L.polygon(feature.rings, { ...layer.style, ...feature.style }), feature, layer,
    )));
  }

  // A pale casing keeps a line readable on any overlay.
  function lines(layer) {
    const casing = { color: "#ffffff", weight: layer.style.weight + 3, interactive: false };
    return L.featureGroup(layer.features.flatMap((feature) => [
      L.polyline(feature.positions, casing),
      withPopup(L.polyline(feature.positions, layer.style), feature, layer),
    ]));
  }

  function dots(layer) {
    const radius = layer.features.length > 2000 ? 2.5 : 4.5;
    return L.featureGroup(layer.features.map((feature) => {
      const style = { radius, weight: 1, fillOpacity: 1, ...layer.styles[feature.state] };
      return withPopup(L.circleMarker(feature.position, style), feature, layer);
    }));
  }

  function caption(feature) {
    return feature.name ? [element("span", "gp-name", feature.name)] : [];
  }

  function markers(layer) {
    return L.featureGroup(layer.features.map((feature) => {
      const flags = Object.keys(feature.flags).map((f) => element("span", `gp-swatch gp-${f}`));
      const html = element(
        "div", "gp-uav", element("span", "gp-id", feature.id), element("span", "gp-flags", ...flags),
        ...caption(feature),
      );
      const icon = L.divIcon({
        html: colored(html, feature.color), className: "", iconSize: [0, 0], popupAnchor: [0, -10],
      });
      const options = { icon, title: feature.title, riseOnHover: true, owner: feature.id };
      return withPopup(L.marker(feature.position, options), feature, layer);
    }));
  }

  function symbols(layer) {
    const [{ color, shape }] = layer.legend;
    return L.featureGroup(layer.features.map((feature) => {
      const symbol = element("span", `gp-swatch gp-${shape}`);
      const html = colored(element("div", "gp-place", symbol, ...caption(feature)), color);
      const icon = L.divIcon({ html, className: "", iconSize: [0, 0], popupAnchor: [0, -6] });
      const options = { icon, title: feature.title, zIndexOffset: -1000 };
      return withPopup(L.marker(feature.position, options), feature, layer);
    }));
  }

  function tiles(layer) {
    return L.tileLayer(layer.url, {
      maxZoom: 22, maxNativeZoom: 19, ...layer.options, attribution: escaped(layer.credit),
    });
  }

  // Leaflet takes a credit as HTML, so the browser escapes it first.
  function escaped(text) {
    return element("span", "", text).innerHTML;
  }

  // Each building as rings of [x, y, x, y, ...] in the unit square of Web Mercator, with its box.
  function unpack(layer) {
    const unit = layer.stepM / WORLD_M;
    let x = 0, y = 0, ring = 0, step = 0;
    return layer.ringCounts.map((count, index) => {
      const building = {
        rings: [], color: layer.colors[layer.shades[index]],
        left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity,
      };
      while (building.rings.length < count) {
        const points = [];
        for (let left = layer.vertexCounts[ring++]; left > 0; left--) {
          x += layer.steps[step++];
          y += layer.steps[step++];
          const u = 0.5 + x * unit, v = 0.5 - y * unit;
          points.push(u, v);
          building.left = Math.min(building.left, u);
          building.right = Math.max(building.right, u);
          building.top = Math.min(building.top, v);
          building.bottom = Math.max(building.bottom, v);
        }
        building.rings.push(points);
      }
      return building;
    });
  }

  // Tiles drawn on demand stay sharp at any zoom, and a Leaflet object a building would crawl.
  function buildings(layer) {
    const all = unpack(layer);
    const grid = L.gridLayer({
      pane: "gp-buildings", maxZoom: 22, noWrap: true, updateWhenZooming: false,
    });
    grid.createTile = ({ x, y, z }) => {
      const size = 256 * Math.max(2, Math.ceil(window.devicePixelRatio)), count = 2 ** z;
      const canvas = Object.assign(element("canvas"), { width: size, height: size });
      const pen = canvas.getContext("2d");
      const left = x / count, top = y / count, side = 1 / count, scale = size * count;
      pen.strokeStyle = "rgba(70, 76, 88, 0.4)";
      pen.lineWidth = size / 512;
      for (const b of all) {
        if (b.right < left || b.left > left + side || b.bottom < top || b.top > top + side) continue;
        const width = (b.right - b.left) * scale, height = (b.bottom - b.top) * scale;
        pen.fillStyle = b.color;
        if (width + height < 5) {
          pen.fillRect((b.left - left) * scale, (b.top - top) * scale, width, height);
          continue;
        }
        pen.beginPath();
        for (const ring of b.rings) {
          pen.moveTo((ring[0] - left) * scale, (ring[1] - top) * scale);
          for (let i = 2; i < ring.length; i += 2) {
            pen.lineTo((ring[i] - left) * scale, (ring[i + 1] - top) * scale);
          }
          pen.closePath();
        }
        pen.fill("evenodd");
        if (width + height > 16) pen.stroke();
      }
      return canvas;
    };
    return grid;
  }

  return { buildings, dots, escaped, image, lines, markers, polygons, symbols, tiles };
})();
