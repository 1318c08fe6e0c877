import { h } from "../lib/dom.js";

/** Passes dropped or chosen files to `take`. */
export function dropZone(take) {
  const onchange = ({ target }) => {
    take([...target.files]);
    target.value = ""; // so that a corrected file of the same name is a change
  };
  const drag = (event) => {
    event.preventDefault();
    event.currentTarget.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") take([...event.dataTransfer.files]);
  };
  return h(
    "label.drop",
    { ondragover: drag, ondragleave: drag, ondrop: drag },
    h("input", { type: "file", multiple: true, onchange }),
    h("span", {}, "Drop a file here, or ", h("u", {}, "choose one")),
  );
}
