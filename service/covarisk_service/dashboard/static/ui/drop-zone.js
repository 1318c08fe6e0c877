import { h } from "../lib/dom.js";
import { complain } from "./actions.js";

/** Read at once, so that what is stored is what was previewed, even if the file is saved again meanwhile. */
async function copyOf(file) {
  try {
    return new File([await file.arrayBuffer()], file.name);
  } catch {
    throw new Error(`${file.name} cannot be read. If it is a folder, drop the files that are in it.`);
  }
}

/** Passes dropped or chosen files to `take`. */
export function dropZone(take) {
  const pass = (files) => Promise.all([...files].map(copyOf)).then(take, complain);
  const onchange = ({ target }) => {
    pass(target.files);
    target.value = ""; // so that a corrected file of the same name is a change
  };
  const drag = (event) => {
    event.preventDefault();
    event.currentTarget.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") pass(event.dataTransfer.files);
  };
  return h(
    "label.drop",
    { ondragover: drag, ondragleave: drag, ondrop: drag },
    h("input", { type: "file", multiple: true, onchange }),
    h("span", {}, "Drop a file here, or ", h("u", {}, "choose one")),
  );
}
