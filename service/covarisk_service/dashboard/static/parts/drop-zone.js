import { h } from "../lib/dom.js";

/** Passes dropped or chosen files to `take`. `chosen` is shown inside it. */
export function dropZone(take, multiple, chosen) {
  const picker = h("input", { type: "file", multiple });
  picker.onchange = () => {
    take(picker.files);
    picker.value = ""; // so that a corrected file of the same name is a change
  };
  const zone = h(
    "label.drop",
    {},
    picker,
    h("span", {}, "Drop a file here, or ", h("u", {}, "choose one")),
    chosen,
  );
  for (const name of ["dragover", "dragleave", "drop"]) {
    zone.addEventListener(name, (event) => {
      event.preventDefault();
      zone.classList.toggle("over", name === "dragover");
      if (name === "drop") take(event.dataTransfer.files);
    });
  }
  return zone;
}
