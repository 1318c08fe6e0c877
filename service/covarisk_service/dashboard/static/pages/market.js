// What is stored of the market: its closes, its histories and its smiles.

import { remember } from "../lib/links.js";
import { changing } from "../lib/redraw.js";
import { closesPart } from "../parts/market/closes.js";
import { historiesPart } from "../parts/market/histories.js";
import { smilesPart } from "../parts/market/smiles.js";
import { heading, tabs } from "../ui/controls.js";

const VIEWS = { closes: "Closes", histories: "Price histories", smiles: "Smiles" };

export function marketPage(settings) {
  const parts = { closes: closesPart(), histories: historiesPart(), smiles: smilesPart() };
  let view = Object.hasOwn(VIEWS, settings.view) ? settings.view : "closes";
  const choose = changing((chosen) => remember("market", { view: (view = chosen) }));
  return () => [heading("Market"), tabs("Parts of the market", VIEWS, view, choose), parts[view]()];
}
